from dataclasses import replace

import numpy as np
import pytest

import spmds_py
from firmware_sim.errors import FirmwareError
from spmds_py.engine.chargers.emulated import EmulatedFleet
from spmds_py.engine.chargers.host import HostFleet
from spmds_py.profile.traces import made_up
from tests.support import case, spmds


def test_run_on_a_chip_writes_the_hosts_schedule_byte_for_byte(tmp_path):
    run = "run", "ieee13", "--max-rounds", 25, "--no-report", "--out"
    host, chip = spmds(*run, tmp_path / "host"), spmds(*run, tmp_path / "chip", "--mcu", "cortex-m4")
    assert chip.returncode == host.returncode != 2, chip.stderr
    assert (tmp_path / "chip/schedule.csv").read_bytes() == (tmp_path / "host/schedule.csv").read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "active"},
        {"method": "active", "max_rows": 0, "max_rounds": 8},
        {"method": "active", "loss": 0.3, "garble": 0.01, "reboot": 0.02, "max_rounds": 10},
        {"method": "spds", "max_rounds": 2},
    ],
    ids=["active", "a price for each bus", "faults", "full"],
)
def test_chip_and_host_take_the_same_rounds_to_the_same_bits(options):
    scenario = spmds_py.load(case("ieee123-mixed"))
    host, chip = (spmds_py.solve(scenario, mcu=mcu, **options) for mcu in (None, "stm32g483"))
    assert chip.rounds == host.rounds
    assert chip.rates.tobytes() == host.rates.tobytes()


def test_layout_that_does_not_fit_the_board_is_refused_with_both_sizes():
    with pytest.raises(FirmwareError, match=r"full layout does not fit xmc1404: it needs 27,\d{3} .* 16,384"):
        spmds_py.solve(spmds_py.load("ieee123"), "spds", mcu="xmc1404")


def test_charger_that_missed_a_new_step_gets_it_when_it_next_listens():
    trace = made_up(12, 2, 2, 1.0)
    first, odd = trace.broadcasts[0], np.arange(16) % 2 == 1
    second = replace(trace.broadcasts[1], step=replace(first.step, alpha=first.step.alpha / 3))
    results = []
    for fleet in (HostFleet(trace.sessions), EmulatedFleet(trace.sessions, "cortex-m4", "active", 2)):
        statuses = [fleet.update(first), fleet.update(second, odd), fleet.update(second, ~odd)]
        results.append((np.array(statuses).tolist(), fleet.rates().tobytes(), fleet.node_kw().tobytes()))
    assert results[0] == results[1]


def test_update_time_follows_the_boards_clock():
    trace, seconds = made_up(52, 4, 4, 0.98), []
    for mhz in (10, 100):
        fleet = EmulatedFleet(trace.sessions, f"cortex-m4,mhz={mhz}", "reduced", 4)
        fleet.update(trace.broadcasts[0])
        seconds.append(fleet.update_seconds())
    assert seconds[0] == pytest.approx(10 * seconds[1])
    assert ((seconds[1] > 5e-5) & (seconds[1] < 3e-4)).all()
