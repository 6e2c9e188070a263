from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from spmds_py import Feeder, Fleet, Horizon, Pilot, Scenario
from spmds_py.engine.problem import Problem
from spmds_py.field.granting import Claim, Turns, grant
from spmds_py.field.limits import worst_case
from spmds_py.grid.network import Matrix

AMPS = np.array([0.0, *range(6, 33)])  # at 1 kW an amp


def granted(claims, matrix, room):
    """The powers under limits that are the rows of `matrix`, which has a column for each claim."""
    count = len(claims)
    feeder = Feeder.from_lines(["site"] * count, range(count), 0.0, kv=1.0)
    bare = Problem.of(Scenario.from_shape(feeder, Fleet.from_arrays([0], 1, 0, [1]), Horizon(slots=1)))
    tree = Matrix(np.pad(np.array(matrix, float), ((0, 0), (1, 0))))
    claims = [claim._replace(node=car + 1) for car, claim in enumerate(claims)]
    steps = grant(claims, worst_case(replace(bare, network=tree)).network, np.array(room, float))
    return [claim.steps_kw[step] for claim, step in zip(claims, steps, strict=True)]


def car(plan_kw, **more):
    return Claim(0, AMPS, plan_kw, **more)


def shared(claims, room):
    return granted(claims, [[1] * len(claims)], [room])


def test_cars_planned_under_the_minimum_take_turns_and_keep_the_total():
    assert sorted(shared([car(1.5)] * 8, 100)) == [0] * 6 + [6, 6]


def test_room_under_the_minimum_for_each_goes_to_one():
    assert sorted(shared([car(3.5), car(3.5)], 7)) == [0, 7]


def test_a_small_lack_of_room_is_shared_so_that_no_car_loses_more_than_its_least_step():
    pressed, other = car(20, slack=0, must_kw=20, vital_kw=14), car(7, slack=1, must_kw=7, vital_kw=1)
    assert shared([pressed, other], 22) == [16, 6]


def test_a_limit_may_be_met_exactly():
    assert granted([car(16), car(16)], [[0.1, 0.2]], [4.8]) == [16, 16]


def test_a_car_at_full_power_is_never_rounded_down():
    assert shared([car(32 * (1 - 1e-7)), car(6.2)], 100) == [32, 6]


def test_the_most_pressed_car_goes_first():
    assert shared([car(20, slack=5), car(20, slack=1)], 30) == [10, 20]


def test_a_car_that_must_charge_takes_room_from_a_turn():
    assert shared([car(0, kept_kw=6), car(0, must_kw=2)], 10) == [0, 6]


def test_spare_room_goes_only_to_those_who_ask_and_after_the_plan():
    assert shared([car(8), car(8, spare_kw=np.inf, slack=0), car(0)], 30) == [8, 22, 0]


def test_a_car_that_is_there_for_half_of_the_time_gets_twice_its_mean():
    assert shared([car(8, share=0.5), car(8)], 100) == [16, 8]


def test_a_car_that_eases_a_limit_is_not_relied_on():
    assert granted([car(32), car(32)], [[1, -1]], [10]) == [10, 32]


@pytest.mark.parametrize("seed", range(30))
def test_limits_hold_whichever_cars_stop(seed):
    random = np.random.default_rng(seed)
    count, rows = random.integers(1, 8), random.choice([1, 5, 200])
    matrix = random.normal(0.5, 1, (rows, count)) * (random.random((rows, count)) < 0.7)
    room = random.uniform(0 if rows < 200 else 20, 60, rows)
    claims = [
        Claim(0, Pilot().steps(max_kw)[1], random.uniform(0, max_kw), *random.uniform(-30, 30, 4), 0.9)
        for max_kw in random.choice([3.7, 7.4, 11, 22, 150], count)
    ]
    corners = np.array(list(product([0, 1], repeat=count))) * granted(claims, matrix, room)
    assert (corners @ matrix.T <= room * (1 + 2e-9)).all()


def test_a_turn_is_kept_and_a_stopped_car_waits_for_it_to_end():
    turns = Turns(10)
    turns.note("a", True, 0)
    assert shared([turns.claim("a", car(0), 9)], 100) == [6]
    assert shared([turns.claim("a", car(0), 10)], 100) == [0]
    turns.note("a", False, 5)
    assert shared([turns.claim("a", car(9, must_kw=9), 9)], 100) == [0]
    assert shared([turns.claim("a", car(9), 10)], 100) == [9]
