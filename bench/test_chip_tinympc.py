"""The kernel against TinyMPC's generated code on a Cortex-M4."""

import pytest

import spmds_py
from bench import tinympc_chip
from bench.peers import compare
from firmware_sim import TARGETS
from spmds_py.profile.traces import record

M4 = TARGETS["cortex-m4"]


@pytest.mark.skipif(not tinympc_chip.can_be_built(), reason="needs g++ and libstdc++-arm-none-eabi-newlib")
def test_kernel_beside_tinympc(benchmark):
    trace = record(spmds_py.load("ieee123"), "active")
    given = M4, trace, range(0, len(trace.sessions.node), 25), tinympc_chip.TinyMpc(M4, 52)
    figures = benchmark.pedantic(compare, given, rounds=1)
    benchmark.extra_info.update(figures, version=tinympc_chip.VERSION)
    ours, theirs = figures["spmds"], figures["peer"]
    assert theirs["worst_error"] < 1e-2, "TinyMPC must be solving the same problem"
    assert all(ours[figure] < theirs[figure] for figure in ("flash_bytes", "ram_bytes", "instructions"))
