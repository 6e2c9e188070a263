"""The kernel against OSQP's embedded code on a Cortex-M4. The counts are exact, so one pass is enough."""

import pytest

import spmds_py
from bench.osqp_chip import Osqp
from bench.peers import compare
from firmware_sim import TARGETS
from spmds_py.profile.traces import record

M4 = TARGETS["cortex-m4"]


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4], ids=["default", "tighter"])
def test_kernel_needs_a_fraction_of_osqps_flash_ram_and_instructions(benchmark, tolerance):
    trace = record(spmds_py.load("ieee123"), "active")
    chargers = range(0, len(trace.sessions.node), 25)
    figures = benchmark.pedantic(compare, (M4, trace, chargers, Osqp(M4, 52, tolerance)), rounds=1)
    benchmark.extra_info.update(figures, tolerance=tolerance)
    ours, theirs = figures["spmds"], figures["peer"]
    assert theirs["median_error"] < tolerance, "OSQP must be solving the same problem"
    assert ours["worst_error"] < theirs["median_error"]
    assert theirs["flash_bytes"] >= 7 * ours["flash_bytes"]
    assert theirs["ram_bytes"] >= 10 * ours["ram_bytes"]
    # Over the whole run. OSQP's median at its default tolerance is well under its mean; both are recorded.
    assert theirs["mean_instructions"] >= 40 * ours["mean_instructions"]
