"""Schedules on OpenDSS circuits, replayed in OpenDSS."""

import csv
import pickle
from dataclasses import replace

import numpy as np
import pytest

from spmds_py import Fleet, Horizon, InputError, RollingController, Scenario, from_opendss, save, solve
from tests.py.grid.published import european_lv, with_night
from tests.py.grid.streets import KINDS, SHAPE, dss_street, phases_for, pressed
from tests.py.grid.tools import add_cars, assert_agrees, compiled, in_opendss, solve_slots
from tests.py.scenario_files import read, refusal
from tests.support import expected

HOUSE = """\
New Circuit.t basekv=0.4 pu=1 mvasc3=1000 mvasc1=1000
New Line.l1 bus1=sourcebus bus2=h r1=0.1 x1=0.02 r0=0.4 x0=0.08 c1=0 c0=0 length=1
New Load.h bus1=h.1 phases=1 kv=0.23 kw=0.5 pf=1
"""
BASES = "Set VoltageBases=[0.4]\nCalcVoltageBases\n"
REGULATED = """\
New Circuit.t basekv=11 pu=1 mvasc3=1000 mvasc1=1000
New Transformer.r phases=3 buses=(sourcebus rg) kvs=(11 11) kvas=(9000 9000) xhl=0.01 %loadloss=0.001
New RegControl.r transformer=r winding=2 vreg=120 band=1 ptratio=52.92 bus=mid
New Line.l1 bus1=rg bus2=mid r1=4 x1=2 r0=4 x0=2 c1=0 c0=0 length=1
New Line.l2 bus1=mid bus2=far r1=5 x1=2 r0=5 x0=2 c1=0 c0=0 length=1
New Load.m bus1=mid kv=11 kw=1500 pf=1 vminpu=0.7
New Load.f bus1=far kv=11 kw=500 pf=1 vminpu=0.7
Set VoltageBases=[11]
CalcVoltageBases
"""
OPEN_DELTA = """\
New Circuit.t basekv=66 pu=1 mvasc3=2000 mvasc1=2000
New Transformer.sub buses=[sourcebus a] conns=[delta delta] kvs=[66 4.8] kvas=[2500 2500] xhl=8 %rs=[1 1]
New Transformer.ra phases=1 buses=[a.1.2 b.1.2] conns=[delta delta] kvs=[4.8 4.8] kvas=[2000 2000] xhl=1
New Transformer.rc like=ra buses=[a.3.2 b.3.2]
New RegControl.ra transformer=ra winding=2 vreg=122 band=2 ptratio=40
New RegControl.rc like=ra transformer=rc
New Line.jumper phases=1 bus1=a.2 bus2=b.2 r0=1e-3 r1=1e-3 x0=0 x1=0 c0=0 c1=0
New Line.l bus1=b bus2=c r1=.4 x1=.3 r0=.9 x0=.4 c1=400 c0=400
New Load.ab phases=1 bus1=c.1.2 conn=delta kv=4.8 kw=600 kvar=300
New Load.ca phases=1 bus1=c.3.1 conn=delta kv=4.8 kw=1100 kvar=500
Set VoltageBases=[66 4.8]
CalcVoltageBases
"""
FEEDER = 'file = "master.dss"'


def replayed(path, result, **how):
    scenario = result.scenario
    seen = in_opendss(path, scenario, result.schedule_kw, scenario.profiles.shape, **how)
    assert_agrees(result, seen)
    return seen


def street(folder, kind, seed, cars=12, **options):
    (path := folder / "master.dss").write_text(dss_street(kind, seed))
    return path, pressed(from_opendss(path, **options), seed, phases_for(kind), cars)


@pytest.mark.parametrize("seed", [4, 6])
@pytest.mark.parametrize("kind", KINDS)
def test_a_binding_limit_holds_in_opendss_with_little_to_spare(tmp_path, kind, seed):
    path, scenario = street(tmp_path, kind, seed, 12 + 4 * (seed % 3))
    result = solve(scenario)
    seen = replayed(path, result, neutral=4 * (kind == "four-wire"), delta=kind == "delta")
    assert (result.status, result.limits_met) == ("optimal", True)
    assert seen.lowest.min() - scenario.feeder.v_min_pu < 5e-4


@pytest.mark.parametrize("method", ["spmds", "spds", "rpds", "central"])
def test_every_method_holds_the_limits_by_phase(tmp_path, method):
    path, scenario = street(tmp_path, "earthed", 4, 16)
    replayed(path, result := solve(scenario, method, history=method != "central"))
    assert result.limits_met
    assert result.objective_kw2 == pytest.approx(solve(scenario).objective_kw2, rel=2e-3)


def test_a_rating_is_a_current_on_each_conductor_and_the_neutral_too(tmp_path):
    path, scenario = street(tmp_path, "four-wire", 3)
    result = solve(scenario)
    assert 0.998 < replayed(path, result, neutral=4).loading.max() <= 1
    assert result.limits_met


def test_with_energy_giving_way_the_ac_limits_hold(tmp_path):
    path, scenario = street(tmp_path, "earthed", 3)
    replayed(path, result := solve(scenario, give_way="energy"))
    assert (result.status, result.unmet) == ("infeasible", ("energy",))
    assert {culprit.cause for culprit in result.culprits} == {"fleet"}


def test_charging_does_not_add_to_what_the_base_load_breaks(tmp_path):
    path, scenario = street(tmp_path, "earthed", 0)
    seen = replayed(path, result := solve(scenario))
    alone = in_opendss(path, scenario, 0 * result.schedule_kw, SHAPE)
    assert alone.lowest.min() < scenario.feeder.v_min_pu
    assert (seen.lowest >= np.minimum(alone.lowest, scenario.feeder.v_min_pu) - 2e-5).all()
    assert {culprit.cause for culprit in result.culprits} == {"base load"}


def test_small_cars_join_the_customers_phase_and_break_the_limit_there(tmp_path):
    horizon, fleet = 'start = "19:00"', "per_bus = 3\nmax_kw = 7.4\nenergy_kwh = 70"
    result = solve(read(tmp_path, {"master.dss": HOUSE + BASES}, feeder=FEEDER, fleet=fleet, horizon=horizon))
    assert (result.scenario.connections, result.unmet) == (("1",) * 3, ("voltage",))
    assert replayed(tmp_path / "master.dss", result).lowest == pytest.approx(0.933, abs=1e-4)
    feeder = from_opendss(tmp_path / "master.dss", balanced=True)
    spread = solve(
        replace(result.scenario, feeder=feeder, fleet=replace(result.scenario.fleet, phases=("1",) * 3))
    )
    assert spread.min_ac_voltage_pu == pytest.approx(0.98947, abs=1e-4)
    assert "spread over all three phases" in spread.notes[-1]


def test_regulators_step_down_at_light_load_unless_the_import_is_balanced(tmp_path):
    fleet = 'count = 200\nbuses = ["far"]\nmax_kw = 11\nenergy_kwh = 72'
    files, sections = {"master.dss": REGULATED}, {"load": "scale = 0.2", "fleet": fleet}
    result = solve(read(tmp_path, files, feeder=FEEDER, **sections))
    assert replayed(tmp_path / "master.dss", result).lowest.min() == pytest.approx(0.9504, abs=1e-4)
    assert result.unmet == ("voltage",)
    held = solve(read(tmp_path, files, feeder=FEEDER + "\nbalanced = true", **sections))
    assert (held.limits_met, held.min_ac_voltage_pu) == (True, pytest.approx(0.96444, abs=2e-4))


def test_regulators_act_in_a_script_that_was_left_to_run_by_the_clock(tmp_path):
    (static := tmp_path / "static.dss").write_text(REGULATED)
    (timed := tmp_path / "timed.dss").write_text(REGULATED + "Set Mode=Daily ControlMode=Time\n")
    fleet, horizon = Fleet.from_arrays(["far"], 500, 500, np.ones(2)), Horizon("19:00", 2, 60)
    replayed(static, solve(Scenario.from_shape(from_opendss(timed), fleet, horizon, [1, 0.3])))


def test_a_limit_that_holds_only_from_the_solved_taps_is_met_with_a_note(tmp_path):
    fleet, feeder = (
        'count = 200\nbuses = ["far"]\nmax_kw = 11\nenergy_kwh = 72',
        FEEDER + "\nv_min_pu = 0.949",
    )
    result = solve(read(tmp_path, {"master.dss": REGULATED}, feeder=feeder, load="scale = 0.2", fleet=fleet))
    assert replayed(tmp_path / "master.dss", result).lowest.min() >= 0.949
    raw = in_opendss(tmp_path / "master.dss", result.scenario, result.schedule_kw, 0.2, solved_first=False)
    assert (result.status, raw.lowest.min() < 0.949) == ("optimal", True)
    assert "as the script leaves them" in " ".join(result.notes)


def test_an_unearthed_delta_takes_cars_from_line_to_line_only(tmp_path):
    files, feeder = {"master.dss": OPEN_DELTA}, FEEDER + "\nv_min_pu = 0.85"
    result = solve(read(tmp_path, files, feeder=feeder, fleet="count = 30\nmax_kw = [7.4, 22]"))
    assert set(result.scenario.connections) == {"12", "13", "123"}
    replayed(tmp_path / "master.dss", result, delta=True)
    with pytest.raises(InputError, match="no earth or neutral"):
        replace(result.scenario, fleet=replace(result.scenario.fleet, phases=("1",) * 30))


def test_a_car_that_would_collapse_the_voltage_is_held_back(tmp_path):
    (path := tmp_path / "master.dss").write_text(HOUSE + BASES)
    fleet = Fleet.from_arrays(["h"], 200, 90, np.ones(12), phase=["1"])
    base_kw = np.zeros((3, 12))
    base_kw[0, 1:] = 500  # so that the flattest load has it all in the first slot
    result = solve(Scenario(from_opendss(path), fleet, Horizon("19:00", 12, 60), base_kw, 0 * base_kw))
    assert result.limits_met
    assert in_opendss(path, result.scenario, result.schedule_kw, 0).lowest == pytest.approx(
        result.ac_voltage_pu.min(0), abs=1e-5
    )


SUN = [0, 0.2, 0.9, 1, 0.9, 0.2]


def solar(folder, kw, kwh):
    panels = f"New Generator.roof bus1=h.1 phases=1 kv=.23 kw={kw} pf=1 vmaxpu=1.5\n"
    load_csv = "time,sourcebus\n" + "".join(f"{9 + k}:00,{150 * sun}\n" for k, sun in enumerate(SUN))
    result = solve(
        read(
            folder,
            {"master.dss": HOUSE + panels + BASES, "load.csv": load_csv},
            feeder=FEEDER + "\nv_max_pu = 1.05",
            load='file = "load.csv"',  # which makes noon the worst time to charge
            generation=f"shape = {SUN}",
            fleet=f'count = 1\nbuses = ["h"]\nmax_kw = 7.4\nenergy_kwh = {kwh}',
            horizon='start = "09:00"\nslots = 6\nslot_minutes = 60',
        )
    )
    add_cars(dss := compiled(folder / "master.dss"), result.scenario)
    dss.Text.Command("New Load.town bus1=sourcebus kv=.4 kw=0 pf=1")
    highest = []
    for slot, sun in enumerate(SUN):
        dss.Text.Commands(f"Set GenMult={sun}\nLoad.town.kW={150 * sun}")
        next(solve_slots(dss, result.schedule_kw[:, slot:], [1]))
        highest.append(max(dss.Circuit.AllBusMagPu()))
    assert result.ac.highest_pu.max(0) == pytest.approx(highest, abs=1e-5)
    return result


def test_a_car_absorbs_the_solar_power_that_would_pass_the_upper_limit(tmp_path):
    result = solar(tmp_path, 19, 16)
    assert (result.limits_met, result.max_ac_voltage_pu) == (True, pytest.approx(1.05, abs=2e-4))
    assert result.schedule_kw[0, 3] > 4


def test_more_solar_power_than_the_cars_can_take_is_the_base_loads_fault(tmp_path):
    result = solar(tmp_path, 40, 16)
    assert result.unmet == ("voltage",)
    assert {(culprit.cause, culprit.bus) for culprit in result.culprits} == {("base load", "h")}
    assert "the voltage is too high from 11:00 to 14:00" in str(result)


def test_cars_that_cannot_mend_an_overvoltage_cut_its_peak_and_other_phases_keep_off(tmp_path):
    panels = "New Generator.roof bus1=h.1 phases=1 kv=.23 kw=40 pf=1 vmaxpu=1.5\n"
    (path := tmp_path / "master.dss").write_text(HOUSE + panels + BASES)
    feeder = from_opendss(path, v_min_pu=0.8, v_max_pu=1.05)
    fleet = Fleet.from_arrays(["h", "h"], 7.4, 5, np.ones(6), phase=["1", "2"], efficiency=1)
    result = solve(Scenario.from_shape(feeder, fleet, Horizon("09:00", 6, 60), generation=np.array(SUN)))
    assert {culprit.cause for culprit in result.culprits} == {"base load"}
    assert result.schedule_kw[1, 2:5] == pytest.approx(0, abs=0.01)
    assert result.schedule_kw[0, 2:5].sum() == pytest.approx(5, abs=0.01)
    assert result.max_ac_voltage_pu < 1.12  # the flattest load would leave 1.123


def test_a_models_own_shapes_give_what_opendss_gives_in_daily_mode(tmp_path):
    script = HOUSE + (
        "New LoadShape.day npts=4 interval=6 mult=(2 9 4 14) qmult=(1 1 3 1)\n"
        "New LoadShape.kw npts=4 interval=6 mult=(3 1 5 2) useactual=yes\n"
        "New LoadShape.sun npts=4 interval=6 mult=(0 .7 1 .1)\n"
        "Edit Load.h daily=day pf=.9\n"
        "New Load.b bus1=h.2 phases=1 kv=.23 pf=.95 daily=kw\n"
        "New PVSystem.roof bus1=h.3 phases=1 kv=.23 kva=9 pmpp=8 irradiance=1 daily=sun %cutin=0 %cutout=0\n"
    )
    sections = {"feeder": FEEDER, "load": 'shape = "model"', "fleet": "count = 1\nenergy_kwh = 0"}
    horizon = 'start = "00:00"\nslots = 4\nslot_minutes = 360'
    result = solve(read(tmp_path, {"master.dss": script + BASES}, horizon=horizon, **sections))
    dss = compiled(tmp_path / "master.dss")
    dss.Text.Command("Set Mode=Daily Number=1 StepSize=6h Tolerance=1e-8")
    for slot in range(4):
        dss.Solution.Solve()
        pu = dss.Circuit.AllBusMagPu()[3:]
        ours = result.ac_voltage_pu[-1, slot], result.ac.highest_pu[-1, slot]
        assert ours == pytest.approx((min(pu), max(pu)), abs=1e-5)
    assert result.total_kw == pytest.approx([4, 5.5 - 5.6, 7 - 8, 9 - 0.8], abs=1e-3)
    assert "daily or yearly shapes" in refusal(tmp_path, {"master.dss": HOUSE + BASES}, **sections)


@pytest.mark.parametrize(
    "ending", ["Set %growth=5\nSet year=10\n", "Set LoadMult=.7\n", "Solve\nMakePosSeq\n"]
)
def test_growth_a_multiplier_and_a_positive_sequence_model_leave_a_car_its_power(tmp_path, ending):
    script = REGULATED.replace("New RegControl", "! ") + "New Load.always bus1=mid kv=11 kw=90 status=fixed\n"
    (path := tmp_path / "master.dss").write_text(script + ending)
    fleet = Fleet.from_arrays(["far"], 300, 200, np.ones(1))
    result = solve(Scenario.from_shape(from_opendss(path, v_min_pu=0.8), fleet, Horizon("19:00", 1, 60), 0.5))
    path.write_text(
        script
        + "New GrowthShape.g npts=1 year=1 mult=1\n"
        + "New Load.car bus1=far kv=11 kw=200 pf=1 vminpu=.5 status=fixed growth=g\n"
        + ending
    )
    next(solve_slots(dss := compiled(path), np.zeros((0, 1)), [0.5]))
    assert result.min_ac_voltage_pu == pytest.approx(min(dss.Circuit.AllBusMagPu()), abs=1e-4)


def test_the_written_script_repeats_the_run_in_opendss(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, scenario = street(tmp_path, "regulated", 4)
    ids = ("van", "VAN", 'x"\nSet LoadMult=9 ! ø', *scenario.fleet.ids[3:])
    base_kw = scenario.base_kw.copy()
    base_kw[[scenario.feeder.node_of[bus] for bus in ("b0", "b2")], 2:5] += 3
    result = solve(replace(scenario, fleet=replace(scenario.fleet, ids=ids), base_kw=base_kw))
    for _ in range(2):  # the second time over its own files
        save(result, tmp_path / "out", report=False)
    compiled(tmp_path / "out" / "replay.dss")
    rows = list(csv.DictReader((tmp_path / "voltages.csv").read_text().splitlines(), skipinitialspace=True))
    assert [float(row["MinPuVoltage"]) for row in rows] == pytest.approx(
        result.ac_voltage_pu.min(0), abs=6e-5
    )

    dss = compiled(tmp_path / "master.dss")
    dss.Text.Commands(f'Redirect "{tmp_path}/out/cars.dss"\nSet Mode=Daily Number=4 StepSize=1h\nSolve')
    dss.Circuit.SetActiveElement("Load.ev1_van")
    assert dss.CktElement.TotalPowers()[0] == pytest.approx(result.schedule_kw[0, 3], rel=1e-3)


def test_a_scenario_keeps_its_circuit_when_it_is_pickled_and_the_files_go(tmp_path):
    path, scenario = street(tmp_path, "regulated", 6)
    before, pickled = solve(scenario), pickle.dumps(scenario)
    path.unlink()
    assert np.array_equal(solve(pickle.loads(pickled)).rates, before.rates)


def test_a_feeder_whose_lines_are_changed_is_scheduled_on_those_and_says_so(tmp_path):
    _, scenario = street(tmp_path, "earthed", 6)
    feeder = replace(scenario.feeder, limit_kw=np.full(scenario.feeder.n + 1, 500))
    result = solve(replace(scenario, feeder=feeder))
    assert result.max_line_loading == pytest.approx(result.total_kw.max() / 500, rel=1e-3)
    assert "its balanced equivalent was used" in " ".join(result.notes)


def test_the_european_lv_feeder_is_held_at_its_limit_at_the_least_objective(tmp_path):
    path, scenario = european_lv(tmp_path)
    result = solve(scenario)
    assert 0.975 - 1e-5 <= replayed(path, result).lowest.min() < 0.975 + 2e-4
    assert result.objective_kw2 == pytest.approx(expected("lv-phases")["objective_kw2"], rel=2e-5)
    assert (result.status, result.rounds <= 150) == ("optimal", True)


@pytest.mark.parametrize(
    ("master", "cars", "v_min_pu"),
    [
        ("13Bus/IEEE13Nodeckt.dss", "count = 900", 0.996),
        ("34Bus/ieee34Mod1.dss", "count = 400", 0.954),
        ("123Bus/IEEE123Master.dss", "count = 1500", 0.98),
        pytest.param("8500-Node/Master.dss", "per_bus = 1", 0.98, marks=pytest.mark.slow),
    ],
)
def test_published_feeders_hold_their_limits_with_their_controls_at_work(tmp_path, master, cars, v_min_pu):
    path, scenario = with_night(tmp_path, master, cars, v_min_pu)
    replayed(path, result := solve(scenario))
    assert (result.limits_met, result.rounds <= 150) == (True, True)
    raw = in_opendss(path, scenario, result.schedule_kw, scenario.profiles.shape, solved_first=False)
    assert raw.lowest.min() >= v_min_pu - 2e-5
    assert raw.loading.max() <= 1.0005
    assert min(result.min_ac_voltage_pu, raw.lowest.min()) < v_min_pu + 0.00625  # one tap


def test_a_rolling_controller_holds_the_limits_for_cars_that_come_to_new_places(tmp_path):
    path, scenario = street(tmp_path, "earthed", 5, 4)
    scenario = replace(scenario, feeder=replace(scenario.feeder, v_min_pu=0.96))
    controller, late = (
        RollingController(scenario),
        [(f"b{bus}", phase) for bus in (8, 1, 7) for phase in "112"],
    )
    points = [controller.step()]
    for number, (bus, phase) in enumerate(late):
        controller.arrive(f"late{number}", bus=bus, phase=phase, max_kw=7.4, energy_kwh=45, departure="04:00")
    points += [controller.step() for _ in SHAPE[1:]]

    ids, (buses, phases) = (
        [*scenario.fleet.ids, *(f"late{n}" for n in range(len(late)))],
        zip(*late, strict=True),
    )
    kw = np.array([[slot.kw.get(name, 0) for slot in points] for name in ids])
    fleet = Fleet.from_arrays(
        [*scenario.fleet.buses, *buses], 7.4, 0, SHAPE > 0, phase=[*scenario.connections, *phases]
    )
    seen = in_opendss(path, replace(scenario, fleet=fleet), kw, SHAPE)
    assert (seen.lowest.min() >= 0.96, seen.loading.max() <= 1) == (True, True)
    assert seen.lowest.min() < 0.97
