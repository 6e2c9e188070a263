"""The tree sweeps and the power flows, against dense matrices."""

import numpy as np
import pytest

from spmds_py import Feeder
from spmds_py.engine.problem import Problem
from spmds_py.grid.power_flow import ac_voltage_pu, linear_voltage_pu
from tests.random_scenarios import paths, random_scenario, squared_voltage

SEEDS = range(12)


def test_r_and_x_are_the_shared_paths():
    feeder = Feeder.from_lines(["s", "a", "a"], ["a", "b", "c"], [1, 2, 4], [10, 20, 40], kv=1)
    assert feeder.resistance_matrix().tolist() == [[1, 1, 1], [1, 3, 1], [1, 1, 5]]
    assert feeder.reactance_matrix().tolist() == [[10, 10, 10], [10, 30, 10], [10, 10, 50]]


@pytest.mark.parametrize("seed", SEEDS)
def test_sweeps_are_the_dense_matrix(seed):
    scenario, rng = random_scenario(seed), np.random.default_rng(seed)
    feeder, on_path = scenario.feeder, paths(scenario.feeder.parent)
    tree = Problem.of(scenario).network
    voltage_rows = on_path * feeder.r_ohm @ on_path.T * 2 / (1000 * feeder.kv**2)
    dense = np.vstack([voltage_rows, tree.line_weight * on_path.T[tree.lines]])
    load, multipliers = rng.random((tree.nodes, 3)), rng.random((tree.size, 3))
    np.testing.assert_allclose(tree.apply(load), dense @ load)
    np.testing.assert_allclose(tree.transpose(multipliers), dense.T @ multipliers)
    np.testing.assert_allclose(tree.rows(np.arange(tree.size)), dense.T)
    np.testing.assert_allclose(tree.squared().apply(load), dense**2 @ load)
    loads = scenario.base_kw, scenario.base_kvar
    np.testing.assert_allclose(linear_voltage_pu(feeder, *loads) ** 2, squared_voltage(feeder, *loads))


@pytest.mark.parametrize("seed", SEEDS)
def test_ac_voltage_is_the_phasor_solution(seed):
    scenario = random_scenario(seed)
    feeder, on_path = scenario.feeder, paths(scenario.feeder.parent)
    impedance = on_path * (feeder.r_ohm + 1j * feeder.x_ohm) @ on_path.T / (1000 * feeder.kv**2)
    power, voltage = scenario.base_kw + 1j * scenario.base_kvar, 1
    for _ in range(100):
        voltage = 1 - impedance @ np.conj(power / voltage)
    np.testing.assert_allclose(ac_voltage_pu(feeder, power.real, power.imag), abs(voltage), atol=1e-9)


def test_ac_flow_past_collapse_is_nan_in_that_slot_only():
    feeder = Feeder.from_lines(["s"], ["a"], 1, kv=1)  # the most that 1 ohm delivers at 1 kV is 250 kW
    voltage = ac_voltage_pu(feeder, np.array([[0, 0], [160.0, 260]]), np.zeros((2, 2)))
    np.testing.assert_allclose(voltage[1], [0.8, np.nan])


def test_a_regulator_scales_the_voltage_below_it():
    feeder = Feeder.from_lines(["s", "a"], ["a", "b"], [0.5, 1], kv=1, ratio=[1, 1.1])
    voltage = linear_voltage_pu(feeder, np.array([[0], [0], [100.0]]), np.zeros((3, 1)))
    np.testing.assert_allclose(voltage[:, 0] ** 2, [1, 0.9, 0.9 * 1.21 - 0.2])
