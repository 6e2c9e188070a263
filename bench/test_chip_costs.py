"""What the kernel costs on each chip, and how long a whole emulated run takes."""

import shutil
from time import process_time

import pytest

import spmds_py
from firmware_sim.targets import TARGETS
from spmds_py.profile import profile

CHIPS = [*TARGETS, *["atmega328p"] * bool(shutil.which("avr-gcc") and shutil.which("simavr"))]


@pytest.mark.parametrize(("name", "target"), [("ieee13", "cortex-m4"), *(("ieee123", t) for t in CHIPS)])
def test_profile(benchmark, name, target):
    costs = benchmark.pedantic(profile, (spmds_py.load(name),), {"mcu": target}, rounds=1)
    benchmark.extra_info.update(costs.summary())
    work = [costs.layouts[layout].chip.instructions for layout in ("active", "reduced", "full")]
    assert work == sorted(work)


def test_whole_emulated_run_gives_the_hosts_bits_within_a_minute(benchmark):
    scenario = spmds_py.load("ieee13")
    started = process_time()
    result = benchmark.pedantic(spmds_py.solve, (scenario,), {"mcu": "cortex-m4"}, rounds=1)
    benchmark.extra_info.update(
        rounds=result.rounds, chargers=len(scenario.fleet), seconds=result.solve_seconds
    )
    assert process_time() - started < 60
    assert result.rates.tobytes() == spmds_py.solve(scenario).rates.tobytes()
