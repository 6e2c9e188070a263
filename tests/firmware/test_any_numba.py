"""What must hold under every numba that we allow. `make test-oldest` runs it under the oldest."""

import subprocess
import sys

import numpy as np
import pytest

import spmds_py
from firmware_sim import TARGETS
from firmware_sim.abi import ENTRY_POINTS
from firmware_sim.build.c_source import c_source
from firmware_sim.emulate.charger import ChipCharger
from tests.firmware.emulate.test_same_bits import on_host, session
from tests.support import ROOT, assert_valid, case, objective_error

ROUND = """
state, none = np.zeros(core.state_words(3), np.float32), np.zeros(0, np.float32)
core.init(state, state.size, 3, np.ones(3, np.float32), 1.5, 7.0, 0.0), core.set_step(state, 1.0, 1.0)
core.update(state, 3, np.float32([3, 1, 2]), 0, none, none)
assert state[core.SCHEDULE :][:3].tolist() == [0, 1, 0.5]
"""


def python(script, **environment):
    return subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT, **environment)


def test_importing_the_kernel_loads_nothing_but_numba_and_numpy():
    script = """
import sys, numba, numpy
before = set(sys.modules)
import spmds_core
print(*{name.partition(".")[0] for name in set(sys.modules) - before} - set(sys.stdlib_module_names))"""
    assert set(python(script).split()) - {"numba", "llvmlite", "numpy"} == {"spmds_core"}


@pytest.mark.slow
def test_the_kernel_runs_and_is_cached_without_numbas_private_parts(tmp_path):
    script = f"""
import numba, numpy as np
from numba.core import caching, compiler_lock, cpu
numba.config.CACHE_DIR = {str(tmp_path)!r}
parts = (caching, "FunctionCache"), (compiler_lock, "global_compiler_lock"), (cpu, "CPUTargetOptions")
kept = [vars(module).pop(name) for module, name in parts]
import spmds_core as core
for (module, name), part in zip(parts, kept):  # numba itself still needs them
    setattr(module, name, part)
assert "_nrt" not in core.init.targetoptions
{ROUND}"""
    python(script)
    assert list(tmp_path.rglob("kernel.update*.nbc"))


def test_a_solve_reaches_the_optimum():
    result = spmds_py.solve(spmds_py.load(case("ieee13")), method="active")
    assert_valid(result)
    assert objective_error(result, "ieee13") < 1e-4


def test_a_chip_gives_the_hosts_bits_and_the_c_source_is_made():
    charger, (start, rounds) = ChipCharger(TARGETS["cortex-m4"], "active", 52, 2), session(1, 52, 2)
    charger.init(*start)
    for (step, load, own, table), expected in zip(rounds, on_host(start, rounds), strict=True):
        charger.hear(table)
        assert (charger.update(load, own, step), charger.state[:-52].view(np.uint32).tolist()) == expected
    assert "int32_t spmds_update(" in c_source(ENTRY_POINTS)
