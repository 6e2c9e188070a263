"""`active` plans from sums by bus, whoever adds them up, and holds nothing about any one car."""

import gc
import pickle
from dataclasses import replace
from types import FunctionType, ModuleType

import numpy as np
import pytest

from spmds_py import Fleet, Scenario, Settings
from spmds_py.engine.active.coordinator import ActiveCoordinator
from spmds_py.engine.chargers.host import HostFleet
from spmds_py.engine.chargers.link import Link
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import Findings, Sums
from spmds_py.engine.rounds import Rounds, Run, complete
from spmds_py.solving.overload import best_schedule
from tests.sites import make

CARS = 37  # no other size of these sites is a multiple of it


def posted(message):
    return pickle.loads(pickle.dumps(message))


class Adders:
    """A far end that adds up three separate parts of the fleet. Only copies of messages pass through it."""

    def __init__(self, sessions, terms, traffic):
        parts = [np.s_[first::3] for first in range(3)]
        own = [
            {name: getattr(sessions, name)[part].copy() for name in ("node", "max_kw", "need", "cap")}
            for part in parts
        ]
        shares = [replace(sessions, **fields).on(posted(terms)) for fields in own]
        self.links = [Link(HostFleet(share), share, traffic) for share in shares]
        self.sums = Sums(sum(link.sums.load_kw for link in self.links))

    def exchange(self, broadcast):
        loads, frees, _ = zip(*(link.exchange(posted(broadcast)) for link in self.links), strict=True)
        self.sums = Sums(sum(loads), sum(frees) if broadcast.wants_free else None)
        return self.sums

    def assess(self, question):
        return Findings(
            *map(sum, zip(*(link.assess(posted(question))[:3] for link in self.links), strict=True))
        )

    def all_have_answered(self):
        return True

    def schedule_kw(self, site):
        kw = np.empty(site.cap.shape)
        for first, link in enumerate(self.links):
            kw[first::3] = site.max_kw[first::3, None] * link.rates()[:, : kw.shape[1]]
        return kw


def knowledge_of_cars(root):
    """Whatever can be reached from `root` that is, or is as long as, a fleet."""
    seen, waiting, found = set(), [root], []
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type | ModuleType | FunctionType | Adders):
            continue
        seen.add(id(item))
        sized = isinstance(item, np.ndarray) and item.size and item.size % CARS == 0
        if sized or isinstance(item, Sessions | Fleet | Scenario):
            found.append(item)
        waiting += gc.get_referents(item)
    return found


def planned(site, **settings):
    scenario = site.scenario()
    sessions, problem, settings = Sessions.of(scenario), posted(Problem.of(scenario)), Settings(**settings)
    run = Run(settings, lambda terms, traffic: Adders(sessions, terms, traffic))
    outcome = complete(best_schedule(Rounds(run, ActiveCoordinator(problem, settings)), problem))
    assert knowledge_of_cars([sessions.need, scenario])
    assert not knowledge_of_cars(outcome)
    return outcome, outcome.rounds.far_end.schedule_kw(site)


def test_the_optimum_is_reached_and_proved_from_sums():
    site = make("street", 2, homes=20, count=CARS)
    outcome, kw = planned(site)
    assert outcome.answer.ending == "optimal"
    assert site.overrun(kw) <= 1e-5
    assert site.objective(kw) == pytest.approx(site.objective(site.optimum()), rel=1e-5)


@pytest.mark.parametrize("give_way", ["voltage", "energy"])
def test_an_overload_is_proved_and_settled_from_sums(give_way):
    site = make("street", 2, homes=20, count=CARS)
    best_pu = site.edge("voltage")
    site = replace(site, v_min_pu=best_pu + 0.005)
    outcome, kw = planned(site, give_way=give_way)
    assert "fleet" in outcome.blame.at_fault
    if give_way == "voltage":
        assert site.overrun(kw) == pytest.approx(0.005, abs=3e-5)
    else:
        assert kw.sum() * site.hours == pytest.approx(site.most_energy_kwh(), rel=1e-3)
