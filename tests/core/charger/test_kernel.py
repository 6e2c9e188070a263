import numpy as np
import pytest

import spmds_core as core
from spmds_core import Status
from tests.core.charger import reference
from tests.core.charger.reference import NOTHING, schedule, send, singles, started

GUARD = np.float32(-12345.5)


def broadcast(rng, slots, count):
    return singles(rng.normal(size=slots)), singles(rng.random(count)), singles(rng.random((count, slots)))


def stream(state, load, coefficients, rows, piece):
    for first in range(0, len(load), piece):
        values = load[first : first + piece]
        assert core.receive(state, first, len(values), values) == Status.OK
    for coefficient, row in zip(coefficients, rows, strict=True):
        for first in range(0, len(load), piece):
            values = row[first : first + piece]
            assert core.fold(state, first, len(values), values, float(coefficient)) == Status.OK
    return core.finish(state)


@pytest.mark.parametrize("tau", [1.0, 0.98, 0.5])
def test_update_follows_the_float64_formula(tau):
    rng, cap = np.random.default_rng(1), np.r_[0, 0.4, np.ones(50)]
    state = started(cap, 17.3, max_kw=6.6, rho=2.0, alpha=0.02, tau=tau)
    for _ in range(20):
        load, coefficients, rows = broadcast(rng, 52, 5)
        price = load + coefficients.astype(float) @ rows
        wanted = reference.update(schedule(state, 52).astype(float), price, cap, 17.3, 6.6, 2.0, 0.02, tau)
        assert send(state, load, coefficients, rows) == Status.OK
        np.testing.assert_allclose(schedule(state, 52), wanted, atol=2e-5)


@pytest.mark.parametrize(("slots", "piece"), [(52, 52), (52, 16), (7, 1), (1, 1)])
def test_streamed_rows_give_the_buffered_bits(slots, piece):
    rng = np.random.default_rng(slots)
    buffered, streamed = (started(np.ones(slots), 0.3 * slots, alpha=0.2, tau=0.98) for _ in range(2))
    for count in (0, 1, 31):
        message = broadcast(rng, slots, count)
        assert send(buffered, *message) == stream(streamed, *message, piece) == Status.OK
        assert buffered.tobytes() == streamed.tobytes()


@pytest.mark.parametrize("slots", [1, 2, 3, 4, 5, 52, 63, 64, 65, 129])
def test_nothing_is_written_outside_the_state(slots):
    memory = np.full(core.state_words(slots) + 64, GUARD)
    state = started(np.ones(slots), 0.4 * slots, tau=0.98, state=memory[32:-32])
    message = broadcast(np.random.default_rng(0), slots, 3)
    before = [part.copy() for part in message]
    assert send(state, *message) == stream(state, *message, 3) == send(state, 1e7 * message[0]) == Status.OK
    assert (np.r_[memory[:32], memory[-32:]] == GUARD).all()
    assert all(np.array_equal(*pair) for pair in zip(before, message, strict=True))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e30])
@pytest.mark.parametrize("part", range(3))
def test_a_bad_broadcast_is_refused_and_leaves_no_trace(bad, part):
    rng = np.random.default_rng(2)
    state, twin = (started(np.r_[np.ones(9), 0], 3, tau=0.98) for _ in range(2))
    first, spoilt, last = (broadcast(rng, 10, 2) for _ in range(3))
    spoilt[part].flat[-1] = bad
    send(state, *first), send(twin, *first)
    assert send(state, *spoilt) == stream(state, *spoilt, 4) == Status.REFUSED
    assert schedule(state, 10).tobytes() == schedule(twin, 10).tobytes()
    send(state, *last), send(twin, *last)
    assert state.tobytes() == twin.tobytes()


def test_the_first_schedule_is_already_valid():
    np.testing.assert_allclose(schedule(started([1, 0, 0.5], 0.75), 3), [0.5, 0, 0.25])


@pytest.mark.parametrize(
    ("words", "cap", "need", "max_kw", "status"),
    [
        (core.state_words(2) - 1, [1, 1], 1.0, 1.0, Status.BAD_SIZE),
        (core.state_words(2) + 1, [1, 1], 1.0, 1.0, Status.BAD_SIZE),
        (core.state_words(2), [1], 1.0, 1.0, Status.BAD_SIZE),
        (core.state_words(2), [1, -1], 0.0, 1.0, Status.BAD_VALUE),
        (core.state_words(2), [1, np.nan], 1.0, 1.0, Status.BAD_VALUE),
        (core.state_words(2), [1, 1], np.nan, 1.0, Status.BAD_VALUE),
        (core.state_words(2), [1, 1], 1.0, -1.0, Status.BAD_VALUE),
        (core.state_words(2), [1, 1], 2.01, 1.0, Status.TOO_MUCH_ENERGY),
    ],
)
def test_a_refused_init_keeps_the_old_session(words, cap, need, max_kw, status):
    state = started([1, 1], 0.5)
    before = state.tobytes()
    assert core.init(state, words, 2, singles(cap), need, max_kw, 0.0) == status
    assert state.tobytes() == before


def test_calls_out_of_order_or_size_get_a_status():
    state, load = started(np.ones(4), 1), singles([1, 2, 3, 4])
    assert send(np.zeros_like(state), load) == Status.NOT_READY
    assert core.finish(state) == core.fold(state, 0, 4, load, 1.0) == Status.NOT_READY
    assert core.receive(state, 2, 2, load) == Status.NOT_READY
    assert core.receive(state, 0, 5, load) == send(state, load[:3]) == Status.BAD_SIZE
    assert core.update(state, 4, load, 1, load, NOTHING) == Status.BAD_SIZE
    assert core.set_step(state, 1.0, 0.0) == core.set_step(state, np.inf, 1.0) == Status.BAD_VALUE
    assert [send(state, load), core.finish(state)] == [Status.OK, Status.NOT_READY]
