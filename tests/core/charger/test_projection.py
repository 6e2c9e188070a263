import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spmds_core import MAX_SLOTS, Status
from tests.core.charger.reference import project, schedule, send, singles, started


def projected(target, cap, need, first_target=None):
    """With alpha = rho = max_kw = 1 the old rates drop out, and the update projects minus the price."""
    state = started(cap, need, rho=1.0)
    if first_target is not None:
        send(state, -singles(first_target))
    assert send(state, -singles(target)) == Status.OK
    return schedule(state, len(cap))


def assert_is_the_projection(rates, target, cap, need):
    assert ((rates >= 0) & (rates <= cap)).all()
    assert rates.sum(dtype=float) == pytest.approx(need, rel=1e-5, abs=1e-12)
    allowed = 1e-5 * max(need, 1) + 2 * np.spacing(np.abs(target).max())  # float32 cannot place a shift finer
    np.testing.assert_allclose(rates, project(target, cap, need), rtol=0, atol=allowed)


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    slots = draw(st.sampled_from([1, 2, 3, 7, 52, 64, 65, 288]))
    cap = singles(np.where(rng.random(slots) < 0.8, rng.choice([0, 1, 1, 1], slots), rng.random(slots)))
    spread, level = draw(st.sampled_from([0, 1e-4, 1, 30, 1e6])), draw(st.sampled_from([0, -1e3, 1e6]))
    values = rng.normal(size=slots) if draw(st.booleans()) else rng.integers(0, 3, slots)  # or with ties
    share = draw(st.sampled_from([0, 1e-7, 1 - 1e-6, 1]) | st.floats(0, 1))
    earlier = rng.normal(size=slots) * draw(st.sampled_from([1, 1e7])) if draw(st.booleans()) else None
    return singles(level + spread * values), cap, float(np.float32(share * cap.sum(dtype=float))), earlier


@settings(derandomize=True, max_examples=1500, deadline=None, database=None)
@given(problems())
def test_projection_matches_float64_from_any_first_guess(problem):
    target, cap, need, earlier = problem
    assert_is_the_projection(projected(target, cap, need, earlier), target, cap, need)


@pytest.mark.parametrize(
    ("target", "cap", "need", "rates"),
    [
        pytest.param([5, -1, 2], [1, 1, 1], 0, [0, 0, 0], id="no energy needed"),
        pytest.param([5, -1, 2], [1, 0.5, 1], 2.5, [1, 0.5, 1], id="every slot needed"),
        pytest.param([7, 7, 7, 7], [1, 1, 1, 1], 1, [0.25] * 4, id="ties share alike"),
        pytest.param([-40], [1], 0.75, [0.75], id="one slot"),
        pytest.param([9, 9, 0, 9], [1, 0, 1, 1], 2.5, [1, 0, 0.5, 1], id="split window"),
        pytest.param([1, 2], [0, 0], 0, [0, 0], id="never plugged in"),
        pytest.param([1e6, 1e6, 1e6 - 8], [1, 1, 1], 0.02, [0.01, 0.01, 0], id="need finer than the prices"),
    ],
)
def test_named_situation(target, cap, need, rates):
    np.testing.assert_allclose(projected(target, cap, need), rates, rtol=1e-6)


@pytest.mark.parametrize("share", [0.1, 1 / 3, 0.7])
def test_rounding_does_not_pile_up_over_the_longest_horizon(share):
    rates = projected(np.zeros(MAX_SLOTS), np.ones(MAX_SLOTS), share * MAX_SLOTS)
    assert rates.sum(dtype=float) == pytest.approx(share * MAX_SLOTS, rel=1e-5)
