import json

import numpy as np
import pytest

from spmds_py import CoupledProblem, InputError, solve_coupled
from tests.support import spmds

NEAREST = CoupledProblem(
    lambda x: x - [3, 1, 2],
    lambda x: np.clip(x, 0, 1.5),
    [[1, 1, 0], [0, 0, 1]],
    [2, 1],
    [[0, 1], [2]],
    [[0], [1]],
)


def test_traffic_gives_the_known_optimum_and_errors():
    run = spmds("traffic", "--json")
    answer = json.loads(run.stdout)
    assert answer["optimum"] == pytest.approx([0.821116, 0, 0.359446, 0.178884, 0.461670], abs=1e-6)
    errors = {name: method["error"] for name, method in answer["methods"].items()}
    assert errors == {
        "spmds": pytest.approx(5e-4, abs=5e-5),
        "spds": pytest.approx(4e-4, abs=5e-5),
        "rpds": pytest.approx(0.16, abs=5e-3),
    }


def test_spds_finds_the_nearest_point_within_the_limits():
    result = solve_coupled(NEAREST, 0, alpha=[0.1, 0.2, 0.1], beta=0.3, method="spds", tau=1)
    assert result.status == "converged"
    assert result.x == pytest.approx([1.5, 0.5, 1], abs=1e-6)


def test_rpds_reports_the_excess_that_its_regularisation_leaves():
    result = solve_coupled(NEAREST, 0, alpha=0.1, beta=0.3, method="rpds")
    assert result.excess == pytest.approx((2 - 1.1) / (1 + 0.11) * 0.1, abs=1e-6)


def test_spmds_without_groups_is_refused():
    with pytest.raises(InputError, match="needs groups"):
        solve_coupled(CoupledProblem(abs, abs, [[1]], [1]), 0, alpha=1, beta=1)
