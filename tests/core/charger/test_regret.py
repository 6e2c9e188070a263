"""`assess` against float64 solvers. It must never say less than the truth, and should say little more."""

import numpy as np
import pytest
from scipy.optimize import linprog

from spmds_core import SCHEDULE, Status, assess, finish, init, receive, state_words
from spmds_py.engine.chargers.host import holding
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.protocol import Broadcast, Question, Step
from tests.core.charger.reference import project, singles

MAX_KW = 7.5


def priced(cap, rates, price):
    state = np.zeros(state_words(len(cap)), np.float32)
    assert init(state, state.size, len(cap), singles(cap), float(np.sum(rates)), MAX_KW, 0.0) == Status.OK
    state[SCHEDULE : SCHEDULE + len(cap)] = rates
    assert receive(state, 0, len(cap), singles(price)) == Status.OK
    return state


def findings(state, wear, error=0.0, passes=26):
    found = np.zeros(2, np.float32)
    assert assess(state, float(wear), float(error), passes, found) == Status.OK
    return found


def cheapest(cap, need, price, wear):
    if wear:
        return project(-MAX_KW * price / wear, cap, need)
    return linprog(price, A_eq=[np.ones_like(cap)], b_eq=[need], bounds=np.c_[0 * cap, cap]).x


def true_regret(cap, rates, price, wear):
    best = cheapest(cap, rates.sum(), price, wear)
    return MAX_KW * price @ (rates - best) + wear / 2 * (rates @ rates - best @ best)


def drawn(seed):
    rng = np.random.default_rng(seed)
    slots = int(rng.choice([2, 7, 52, 130]))
    cap = singles(np.minimum(rng.uniform(0, 3, slots), 1) * (rng.random(slots) < 0.9) + np.eye(slots)[0] / 2)
    rates = singles(cap * np.clip(rng.uniform(-0.5, 1.5, slots), 0, 1))
    return cap.astype(float), rates.astype(float), rng.uniform(0, 100, slots).round(rng.integers(-1, 3))


@pytest.mark.parametrize("wear", [0, 0.5, 1e4])
def test_the_regret_is_what_the_best_schedule_would_save(wear):
    for seed in range(25):
        cap, rates, price = drawn(seed)
        state, truth = priced(cap, rates, price), true_regret(cap, rates, price, wear)
        before, (regret, squares) = state.tobytes(), findings(state, wear)
        assert truth * (1 - 1e-5) - 1e-9 <= regret <= truth * (1 + 1e-4) + 1e-2, seed
        assert findings(state, wear, passes=1)[0] >= regret
        assert squares == pytest.approx(rates @ rates, rel=1e-5)
        assert state.tobytes() == before


@pytest.mark.parametrize("wear", [0, 30])
def test_one_pass_finds_no_regret_in_the_best_schedule(wear):
    for seed in range(25):
        cap, rates, price = drawn(seed)
        best = singles(cheapest(cap, rates.sum(), price, wear))
        assert findings(priced(cap, best, price), wear, passes=1)[0] < 1e-2, seed


def test_the_bound_holds_for_any_price_within_the_error():
    rng = np.random.default_rng(0)
    for seed in range(25):
        cap, rates, price = drawn(seed)
        best = singles(cheapest(cap, rates.sum(), price, 0)).astype(float)
        regret = findings(priced(cap, best, price), 0, error=3)[0]
        assert true_regret(cap, best, price + rng.choice([-3, 3], len(cap)), 0) <= regret + 1e-6, seed


def test_it_refuses_what_it_cannot_judge_and_lets_the_round_finish():
    state, found = priced([1, 1], [0.5, 0.5], [1, 2]), np.full(3, 7, np.float32)
    assert assess(state, -1.0, 0.0, 1, found) == assess(state, 0.0, np.nan, 1, found) == Status.BAD_VALUE
    assert assess(state, 0.0, 0.0, 0, found) == assess(state, 0.0, 0.0, 1, found[:1]) == Status.BAD_SIZE
    for bad in (np.nan, np.inf, -np.inf):
        for price in ([1, bad], [bad, 1]):
            assert assess(priced([1, 1], [0.5, 0.5], price), 0.0, 0.0, 5, found) == Status.REFUSED
    assert found.tolist() == [7, 7, 7]
    assert (assess(state, 0.0, 0.0, 1, found), finish(state)) == (Status.OK, Status.OK)
    assert found == pytest.approx([MAX_KW / 2, 0.5, 7])
    assert assess(state, 0.0, 0.0, 1, found) == Status.NOT_READY


@pytest.mark.parametrize("passes", [1, 9])
def test_a_fleet_finds_each_chargers_own_bits(passes):
    rng, count = np.random.default_rng(1), 21
    cap = singles(rng.random((count, 13)) < 0.8)
    rates, load = (
        singles(cap * np.clip(rng.normal(0.5, 0.6, cap.shape), 0, 1)),
        singles(rng.random((count, 13))),
    )
    sessions = Sessions(count, np.arange(count, dtype=np.int32), np.full(count, MAX_KW), rates.sum(1), cap, 0)
    prices = Broadcast(load, load[:0], np.zeros((count, 0), np.float32), Step(), 0, 0)
    alone = [findings(priced(*own), 0.5, 0.01, passes) for own in zip(cap, rates, load, strict=True)]
    assert (
        holding(sessions, rates).assess(Question(prices, 0.5, 0.01, passes)).tobytes()
        == np.array(alone).T.tobytes()
    )
