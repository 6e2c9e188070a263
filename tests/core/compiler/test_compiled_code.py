"""What the compiler made of the kernel: no allocation, no float64, no fused or reordered arithmetic."""

import re

import numpy as np
import pytest
from numba import boolean, float32, int32, int64, njit, uint8

from firmware_sim.abi import AGENT_ENTRY_POINTS
from firmware_sim.build.frontend import lowered
from spmds_core import fleet
from spmds_core.charger import kernel
from spmds_core.compiler.jit import inlined

VECTOR, MATRIX, BLOCKS = float32[::1], float32[:, ::1], float32[:, :, ::1]
ENTRY_POINTS = {
    kernel.init: (VECTOR, int32, int32, VECTOR, float32, float32, float32),
    kernel.set_step: (VECTOR, float32, float32),
    kernel.receive: (VECTOR, int32, int32, VECTOR),
    kernel.fold: (VECTOR, int32, int32, VECTOR, float32),
    kernel.finish: (VECTOR,),
    kernel.update: (VECTOR, int32, VECTOR, int32, VECTOR, VECTOR),
    fleet.update_fleet: (
        BLOCKS,
        int32[::1],
        MATRIX,
        MATRIX,
        MATRIX,
        boolean[::1],
        uint8[::1],
        int64[::1],
        MATRIX,
    ),
}
FAULTS = {
    "allocation": r"@(NRT_\w*[Aa]lloc|malloc|calloc|realloc)",
    "float64": r"\bdouble\b",
    "fused or reordered": r"llvm\.fmuladd|llvm\.fma\.|\b(fast|contract|reassoc) ",
}


def faults_in(function, signature):
    function.compile(signature)
    code = function.inspect_llvm(signature)
    assert "float" in code
    return {name for name, pattern in FAULTS.items() if re.search(pattern, code)}


@pytest.mark.parametrize("entry_point", ENTRY_POINTS, ids=lambda function: function.__name__)
def test_kernel_is_float32_and_allocates_nothing(entry_point):
    uncached = inlined(entry_point.py_func)  # a cache hit has no code to show
    assert faults_in(uncached, ENTRY_POINTS[entry_point]) == set()


def test_the_agent_is_float32_and_allocates_nothing():
    code = lowered(AGENT_ENTRY_POINTS).ir
    assert "fmul float" in code
    assert {name for name, pattern in FAULTS.items() if re.search(pattern, code)} == set()


def test_the_search_for_faults_finds_them():
    @njit(fastmath=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def careless(values):
        return (0.1 * np.copy(values)).sum()

    assert faults_in(careless, (VECTOR,)) == set(FAULTS)
