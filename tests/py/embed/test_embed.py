import json
import os
import runpy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import spmds_py
from spmds_core import Status
from spmds_py import Charger, Coordinator, InputError, Prices, Upload
from tests.support import ROOT, case


def thinned(name, every):
    """A case with one car in `every`, each as large as those that it stands for."""
    scenario = spmds_py.load(case(name))
    fleet, some = scenario.fleet, np.s_[::every]
    fleet = spmds_py.Fleet.from_arrays(
        fleet.buses[some],
        every * fleet.max_kw[some],
        every * fleet.energy_kwh[some],
        fleet.cap[some],
        efficiency=fleet.efficiency[some],
    )
    return replace(scenario, fleet=fleet)


@pytest.fixture(scope="module")
def small():
    return thinned("ieee13", 10)


def finish(coordinator, chargers, carry=lambda message: message):
    while messages := coordinator.next_round():
        for prices in filter(None, map(carry, messages)):
            if upload := carry(chargers.setdefault(prices.charger, Charger()).receive(prices)):
                coordinator.receive(upload)
    return coordinator.result


@pytest.mark.parametrize(
    ("name", "options", "status"),
    [
        ("ieee123-mixed", {}, "optimal"),
        ("ieee13", {"max_rows": 0}, "optimal"),
        ("ieee13", {"tighten_ac": True}, "optimal"),
        ("ieee13", {"method": "spmds", "groups": 3, "tolerance": 0, "epsilon": 0.1}, "converged"),
        ("ieee13", {"method": "rpds", "max_rounds": 10}, "round_limit"),
        ("ieee123-overloaded", {"give_way": "voltage", "max_rounds": 60}, "infeasible"),
        ("ieee123-overloaded", {"give_way": "energy", "max_rounds": 60}, "infeasible"),
    ],
)
def test_a_foreign_loop_ends_at_the_bits_of_solve(name, options, status):
    scenario, chargers = thinned(name, 7), {}
    stepped, solved = finish(Coordinator(scenario, **options), chargers), spmds_py.solve(scenario, **options)
    assert stepped.status == status
    assert stepped.rates.tobytes() == solved.rates.tobytes()
    assert stepped.summary() | {"solve_seconds": 0} == solved.summary() | {"solve_seconds": 0}
    assert np.array_equal([chargers[name].schedule_kw for name in scenario.fleet.ids], solved.schedule_kw)


def test_json_loses_no_bit(small):
    result = finish(Coordinator(small), {}, lambda sent: type(sent)(**json.loads(json.dumps(sent.to_dict()))))
    assert result.rates.tobytes() == spmds_py.solve(small).rates.tobytes()


def test_a_link_that_loses_messages_still_reaches_the_optimum(small):
    random = np.random.default_rng(0)
    result = finish(Coordinator(small), {}, lambda message: message if random.random() > 0.15 else None)
    assert (result.status, result.limits_met) == ("optimal", True)
    assert result.objective_kw2 == pytest.approx(spmds_py.solve(small).objective_kw2, rel=2e-5)
    assert any("did not answer the last round" in note for note in result.notes)


def test_silence_is_not_taken_for_convergence(small):
    result = finish(Coordinator(small, "spds", max_rounds=20, epsilon=1e6), {}, lambda message: None)
    assert (result.status, result.shortfall_kwh) == ("round_limit", {})


def test_repeated_and_overtaken_messages_change_nothing(small):
    coordinator, charger = Coordinator(small), Charger()
    first, second = coordinator.next_round()[0], coordinator.next_round()[0]
    answer = charger.receive(second)
    assert charger.receive(second) is charger.receive(first) is answer
    assert coordinator.receive(answer)
    assert coordinator.waiting == small.fleet.ids[1:]
    assert not coordinator.receive(answer)
    assert not coordinator.receive(Charger().receive(first))


def test_a_late_upload_is_taken_but_its_charger_is_still_awaited(small):
    coordinator = Coordinator(small)
    late = Charger().receive(coordinator.next_round()[0])
    coordinator.next_round()
    assert coordinator.receive(late)
    assert late.charger in coordinator.waiting


def test_chargers_start_afresh_for_a_new_coordinator(small):
    chargers = {}
    first, second = (finish(Coordinator(small), chargers) for _ in range(2))
    assert (first.rounds, first.rates.tobytes()) == (second.rounds, second.rates.tobytes())


@pytest.mark.parametrize("spoil", [lambda r: r * np.nan, lambda r: r / 2, lambda r: r[1:], lambda r: r - 2])
def test_an_invalid_schedule_never_enters_a_proof(small, spoil):
    coordinator = Coordinator(small)
    upload = Charger().receive(coordinator.next_round()[0])
    assert not coordinator.receive(replace(upload, rates=spoil(upload.rates)))
    assert not coordinator.receive(replace(upload, run="another"))
    assert coordinator.receive(upload)


def test_a_spoilt_broadcast_leaves_the_schedule_as_it_was(small):
    charger, prices = Charger(), Coordinator(small).next_round()[0]
    before = charger.receive(prices).rates
    for number, (load, status) in enumerate(
        [(prices.load * np.nan, Status.REFUSED), (prices.load[1:], Status.BAD_SIZE)], 2
    ):
        upload = charger.receive(replace(prices, round=number, load=load))
        assert (upload.status, upload.rates.tobytes()) == (status, before.tobytes())


def test_misuse_is_named(small):
    prices = Coordinator(small).next_round()[0]
    for call, cause in [
        (lambda: Coordinator(small, "central"), "must have rounds"),
        (lambda: Coordinator(small, loss=0.1), "the link is the caller's"),
        (lambda: Coordinator(small).receive(Upload("stranger", "", 1, 0, [])), "no charger 'stranger'"),
        (lambda: Charger().receive(replace(prices, need=1e3)), "TOO_MUCH_ENERGY"),
        (lambda: Prices(**prices.to_dict() | {"load": ["high"]}), "Prices load"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_the_asyncio_example_ends_where_solve_does(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["event_loop.py"])
    result = runpy.run_path(ROOT / "examples" / "event_loop.py")["result"]
    assert result.rates.tobytes() == spmds_py.solve(spmds_py.load("ieee13"), "active").rates.tobytes()


def test_the_numba_example_fills_the_valley_and_allocates_nothing_in_its_rounds():
    script = """
import json, runpy, sys
from numba.core.runtime import rtsys

example = runpy.run_path(sys.argv[1])

def allocations(rounds):
    before = rtsys.get_allocation_stats().mi_alloc
    example["fill_valley"](*example["arguments"][:-1], rounds)
    return rtsys.get_allocation_stats().mi_alloc - before

print(json.dumps([allocations(0), allocations(1000), example["load"].tolist()]))
"""
    command = [sys.executable, "-c", script, ROOT / "examples" / "numba_loop.py"]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_NRT_STATS": "1"}, text=True)
    with_no_rounds, with_many, load = json.loads(printed.splitlines()[-1])
    assert with_many == with_no_rounds == 7  # numba's wrappers of the seven arrays that Python passes in
    assert load == pytest.approx([24, *[113 / 6] * 6, 22], abs=1e-3)
