"""Four-wire streets and loose star points, replayed in OpenDSS."""

import numpy as np
import pytest

from spmds_py import solve
from tests.py.grid.tools import add_cars, compiled, solve_slots
from tests.py.scenario_files import read

STREET = """\
New Circuit.x basekv=11 pu=1 mvasc3=80 mvasc1=70
New Transformer.t buses=[sourcebus lv.1.2.3.4] conns=[delta wye] kvs=[11 .416] kvas=[160 160] xhl=4
New Linecode.c nphases=4 rmatrix=[.5|.05 .5|.05 .05 .5|.05 .05 .05 .5] cmatrix=[0|0 0|0 0 0|0 0 0 0]
~ xmatrix=[.78|.7 .78|.68 .7 .78|.7 .68 .7 .78]
New Line.1 phases=4 bus1=lv.1.2.3.4 bus2=b.1.2.3.4 linecode=c length=.15
New Line.2 phases=4 bus1=b.1.2.3.4 bus2=c.1.2.3.4 linecode=c length=.15
New Line.3 phases=2 bus1=c.2.4 bus2=d.2.4 r1=.05 r0=.05 x1=.01 x0=.01 c1=9 c0=9 length=1
New Load.1 phases=1 bus1=b.1.4 kv=.23 kw=12 pf=.95
New Load.2 phases=1 bus1=c.3.4 kv=.23 kw=10 pf=.95
New Load.3 phases=1 bus1=d.2.4 kv=.23 kw=6 pf=.95
Set VoltageBases=[11 .416]
CalcVoltageBases
"""
EARTHING = "New Reactor.g phases=1 bus1=lv.4 bus2=lv.0 r=5 x=0\n"


def solved(folder, script, cars, feeder="", **sections):
    header = "id,bus,phase,max_kw,energy_kwh,arrival,departure\n"
    rows = "".join(f"car{k},{car},09:00,13:00\n" for k, car in enumerate(cars))
    files = {"master.dss": script, "fleet.csv": header + rows}
    horizon = 'start = "09:00"\nslots = 4\nslot_minutes = 60'
    return solve(read(folder, files, feeder=f'file = "master.dss"\n{feeder}', horizon=horizon, **sections))


def lowest_in_opendss(folder, result, shape, neutral):
    add_cars(dss := compiled(folder / "master.dss"), result.scenario, neutral)
    lowest = np.full(len(shape), np.inf)
    for slot in solve_slots(dss, result.schedule_kw, shape):
        for bus in dss.Circuit.AllBusNames():
            dss.Circuit.SetActiveBus(bus)
            volts = dict(zip(dss.Bus.Nodes(), np.array(dss.Bus.PuVoltage()).view(complex), strict=True))
            own = [abs(volts[k] - volts.get(neutral, 0)) for k in volts if k < 4]
            lowest[slot] = min(lowest[slot], *own)
    return lowest


def test_a_street_with_no_earth_is_held_by_its_voltages_to_the_neutral(tmp_path):
    shape, cars = [0.6, 0.1, 0.1, 0.5], ["d,,7.4,6", "d,,7.4,6", "c,1,7.4,5"]
    result = solved(tmp_path, STREET, cars, "v_min_pu = 0.963", load=f"shape = {shape}")
    seen = lowest_in_opendss(tmp_path, result, shape, neutral=4)
    assert result.ac_voltage_pu.min(0) == pytest.approx(seen, abs=1e-5)
    assert (result.limits_met, seen.min()) == (True, pytest.approx(0.963, abs=2e-4))


def test_a_capacitor_banks_loose_star_point_is_no_neutral_for_a_car(tmp_path):
    script = (
        "New Circuit.t basekv=0.4 pu=1 mvasc3=1000 mvasc1=1000\n"
        "New Line.l bus1=sourcebus bus2=h r1=0.1 x1=0.02 r0=0.4 x0=0.08 length=1\n"
        "New Load.h bus1=h kv=0.4 kw=3\nNew Capacitor.y bus1=h bus2=h.4.4.4 kv=0.4 kvar=10\n"
        "Set VoltageBases=[0.4]\nCalcVoltageBases\n"
    )
    result = solved(tmp_path, script, ["h,2,7.4,20"], load="shape = [1, 1, 1, 1]")
    seen = lowest_in_opendss(tmp_path, result, np.ones(4), neutral=0)
    assert result.limits_met
    assert result.ac_voltage_pu.min(0) == pytest.approx(seen, abs=1e-5)


@pytest.mark.parametrize(("shape", "phase"), [([1, 1, 0.1, 0.1], 2), ([1, 0.9, 0.1, 0.1], 1)])
def test_a_limit_holds_where_the_credit_for_lifting_a_phase_is_less_than_its_row_says(tmp_path, shape, phase):
    """The base load leaves next to no room, so one car charges on the credit of the other."""
    export = (
        "New Load.town bus1=sourcebus kv=11 kw=-300 pf=1\n"  # makes the first slots the best to charge in
    )
    script, load = STREET + EARTHING + export, f"shape = {shape}"
    limit = solved(tmp_path, script, ["c,3,11,0"], load=load).min_ac_voltage_pu - 2e-5
    result = solved(tmp_path, script, ["c,3,11,16", f"c,{phase},11,16"], f"v_min_pu = {limit}", load=load)
    assert (result.status, result.limits_met) == ("optimal", True)
    assert result.schedule_kw[0, :2].min() > 0.5
    assert lowest_in_opendss(tmp_path, result, shape, neutral=4).min() > limit - 1e-5
