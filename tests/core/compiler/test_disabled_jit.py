"""`NUMBA_DISABLE_JIT=1`, which people set to debug their own code."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numba, numpy as np
import spmds_core as core

@numba.njit
def own(state):
    none = np.zeros(0, np.float32)
    core.init(state, state.size, 3, np.ones(3, np.float32), 1.5, 7.0, 0.0)
    core.set_step(state, 1.0, 1.0)
    core.update(state, 3, np.float32([3, 1, 2]), 0, none, none)
    return state[core.SCHEDULE :][:3].tolist()

print(own(np.zeros(core.state_words(3), np.float32)), type(numba.njit(lambda: 0)).__name__)
"""


@pytest.mark.parametrize("cache", ["warm", pytest.param("cold", marks=pytest.mark.slow)])
def test_the_kernel_stays_compiled_and_the_users_code_does_not(cache, tmp_path):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path)} if cache == "cold" else {}
    environment = os.environ | cold | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    assert printed == "[0.0, 1.0, 0.5] function\n"
