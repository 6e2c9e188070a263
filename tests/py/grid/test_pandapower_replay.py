"""Schedules on pandapower nets, replayed in `runpp` and `runpp_3ph`."""

import pickle
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from spmds_py import Fleet, Horizon, Scenario, from_pandapower, save, solve
from tests.py.grid.streets import SHAPE, pandapower_street, phases_for, pressed
from tests.py.grid.tools import assert_agrees, in_pandapower

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.mark.slow
def test_a_meshed_unbalanced_net_holds_its_limit_in_runpp_3ph_and_in_the_written_time_series(tmp_path):
    from pandapower.timeseries import OutputWriter, run_timeseries

    net = pandapower_street(1, three_phase=True, meshed=True)
    scenario = pressed(from_pandapower(net), 1, phases_for("earthed"), 16)
    result = solve(pickle.loads(pickle.dumps(scenario)))
    assert_agrees(result, seen := in_pandapower(net, scenario, result.schedule_kw, SHAPE, three_phase=True))
    assert (result.limits_met, seen.lowest.min()) == (True, pytest.approx(scenario.feeder.v_min_pu, abs=2e-4))

    for _ in range(2):  # the second time over its own files
        save(result, tmp_path, report=False)
    series = pp.from_json(str(tmp_path / "timeseries.json"))
    log = OutputWriter(series, log_variables=[("res_bus_3ph", f"vm_{phase}_pu") for phase in "abc"])
    run_timeseries(series, range(len(SHAPE)), run=pp.runpp_3ph, numba=False, verbose=False)
    lowest = np.min([log.output[f"res_bus_3ph.vm_{phase}_pu"].min(axis=1) for phase in "abc"], 0)
    assert lowest == pytest.approx(seen.lowest, abs=1e-6)


def test_one_loaded_phase_breaks_limits_that_a_balanced_load_would_keep():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4, name=["sub", "h"])
    pp.create_ext_grid(net, 0, s_sc_max_mva=1000, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    pp.create_line_from_parameters(
        net, 0, 1, 1, 0.1, 0.02, 0, 0.05, r0_ohm_per_km=0.4, x0_ohm_per_km=0.08, c0_nf_per_km=0
    )
    pp.create_asymmetric_load(net, 1, p_a_mw=0.012)
    fleet, horizon = Fleet.from_arrays(["h"], 7.4, 8, np.ones(2)), Horizon("19:00", 2, 60)
    result = solve(Scenario.from_shape(from_pandapower(net), fleet, horizon))
    assert_agrees(result, in_pandapower(net, result.scenario, result.schedule_kw, 1, three_phase=True))
    assert (result.min_ac_voltage_pu, result.max_line_loading) == pytest.approx((0.9358, 1.481), abs=1e-3)
    assert result.unmet == ("voltage", "line")
    assert solve(Scenario.from_shape(from_pandapower(net, balanced=True), fleet, horizon)).limits_met


@pytest.mark.parametrize("rated", ["line", "switch", "line switch"])
def test_a_rating_is_a_current_at_the_voltage_that_there_is(rated):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, name=list("sab"))
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 0, 1, "b", z_ohm=1e-4, in_ka=0.1 if rated == "switch" else np.nan)
    pp.create_line(net, 1, 2, 0.17, "NAYY 4x150 SE")
    pp.create_switch(net, 2, 0, "l", in_ka=0.2 if rated == "line switch" else np.nan)
    pp.create_load(net, 2, 0.01)
    base = np.zeros((3, 8))
    base[0, :4], base[2] = 500, 10
    fleet = Fleet.from_arrays(
        ["b"] * 30, 11, {"line": 25, "switch": 14, "line switch": 20}[rated], np.ones(8)
    )
    result = solve(
        Scenario(from_pandapower(net, v_min_pu=0.9), fleet, Horizon("22:00", 8, 60), base, 0 * base)
    )
    seen = in_pandapower(net, result.scenario, result.schedule_kw, 1, three_phase=False)
    assert result.limits_met
    assert 0.999 < seen.loading.max() <= 1.00001


@pytest.mark.slow
def test_a_tap_controller_acts_from_slot_to_slot():
    from pandapower.control import DiscreteTapControl

    net = pandapower_street(2, three_phase=False)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -5, "tap_max": 5, "tap_step_percent": 1.0}
    for name, value in (taps | {"tap_pos": 0, "tap_changer_type": "Ratio"}).items():
        net.trafo[name] = value
    DiscreteTapControl(net, 0, 0.992, 1.005)
    scenario = pressed(from_pandapower(net), 2, [""], 30)
    result = solve(scenario)
    assert_agrees(result, in_pandapower(net, scenario, result.schedule_kw, SHAPE, False, run_control=True))
    assert result.limits_met
    assert result.ac_voltage_pu[scenario.feeder.node_of["b0"]].max() <= 1.005


def test_loads_that_follow_the_voltage_do_as_they_would_beside_a_load_for_each_car():
    net = pandapower_street(1, three_phase=False)
    net.load["const_z_p_percent"] = 100.0
    fleet, horizon = Fleet.from_arrays(["b6"] * 4, 11, 8, np.ones(1)), Horizon("19:00", 1, 60)
    result = solve(Scenario.from_shape(from_pandapower(net, v_min_pu=0.9), fleet, horizon))
    assert_agrees(result, in_pandapower(net, result.scenario, result.schedule_kw, 1, three_phase=False))


def test_cars_take_the_export_that_would_overload_a_transformer():
    net = pandapower_street(0, three_phase=False)
    pp.create_sgen(net, 0, 0.26)
    fleet, sun = Fleet.from_arrays(["b0"] * 8, 11, 15, np.ones(3)), np.array([0.1, 1, 0.1])
    scenario = Scenario.from_shape(from_pandapower(net), fleet, Horizon("11:00", 3, 60), generation=sun)
    result = solve(replace(scenario, price=np.array([0, 1, 0.0])), objective="cost")
    net.load.loc[len(net.load)] = net.load.iloc[0]
    net.load.loc[len(net.load) - 1, ["bus", "p_mw", "q_mvar"]] = 0, result.schedule_kw[:, 1].sum() / 1000, 0
    pp.runpp(net, numba=False)
    assert result.limits_met
    assert 99.9 < net.res_trafo.loading_percent[0] <= 100.001


@pytest.mark.slow
def test_pandapowers_european_lv_feeder_holds_its_limits_in_runpp_3ph():
    from pandapower.networks import ieee_european_lv_asymmetric

    net = ieee_european_lv_asymmetric()
    scenario = pressed(from_pandapower(net), 0, [""], 55)
    result = solve(scenario)
    assert_agrees(result, seen := in_pandapower(net, scenario, result.schedule_kw, SHAPE, three_phase=True))
    assert (result.limits_met, seen.lowest.min()) == (True, pytest.approx(scenario.feeder.v_min_pu, abs=1e-3))
