from pathlib import Path

import numpy as np
import opendssdirect
import pytest

from spmds_py import InputError, from_opendss
from spmds_py.grid.power_flow import ac_voltage_pu
from tests.support import real

BALANCED = """\
Clear
New Circuit.test basekv=66 pu=1.02 MVAsc3=500 MVAsc1=400
New Transformer.sub windings=3 buses=[sourcebus MV aux] conns=[delta wye wye] kvs=[66 11 3.3]
~ kvas=[8000 8000 2000] %rs=[.4 .4 .6] xhl=7 xht=5 xlt=4 taps=[1 1.0125 1] %noloadloss=.1 %imag=.2
New Linecode.cable r1=.3 x1=.12 r0=.9 x0=.4 c1=300 c0=300 units=km normamps=200
New Line.one bus1=a bus2=MV linecode=cable length=4
New Transformer.ra phases=1 buses=[a.1 b.1] kvs=[6.35 6.35] kvas=[2000 2000] xhl=1 taps=[1 1.025]
New Transformer.rb like=ra buses=[a.2 b.2]
New Transformer.rc like=ra buses=[a.3 b.3]
New Line.two bus1=b bus2=c linecode=cable length=2
New Line.closed bus1=c bus2=d switch=yes
New Line.tie bus1=d bus2=MV switch=yes
New Line.spare bus1=d bus2=unfed linecode=cable enabled=no
New Line.beyond bus1=unfed bus2=far linecode=cable
New Reactor.choke bus1=d bus2=e r=.1 x=.5
New Transformer.lv buses=[low e] conns=[wye delta] kvs=[.42 11] kvas=[630 630] xhl=4 taps=[1 .975]
New Capacitor.bank bus1=c kv=11 kvar=300
New Load.c bus1=c kv=11 kw=1500 kvar=500
New Load.aux bus1=aux kv=3.3 kw=600 pf=.9
New Load.low bus1=low kv=.4 kw=400 kvar=100 vmaxpu=1.2
New Load.far bus1=far kv=11 kw=70
New Load.off bus1=c kv=11 kw=999 enabled=no
New Generator.hydro bus1=d kv=11 kw=250 pf=1
Open Line.tie 2
Set LoadMult=0.9
Set VoltageBases=[66 11 3.3 .4]
CalcVoltageBases
"""
LATERAL = """\
New Circuit.test basekv=12.47 r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.tap phases=1 bus1=sourcebus.2 bus2=pole.2 rmatrix=[20] xmatrix=[10] cmatrix=[0]
New Transformer.can phases=1 windings=3 buses=[pole.2.0 x.1.0 x.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]
~ %rs=[.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 %noloadloss=.2
New Line.drop phases=2 bus1=x.1.2 bus2=home.1.2 rmatrix=[.03|.01 .03] xmatrix=[.02|.01 .02] cmatrix=[0|0 0]
New Load.home phases=1 bus1=home.1.2 kv=.24 kw=18 kvar=5 vminpu=.8
Set VoltageBases=[12.47 .208]
CalcVoltageBases
"""
FOUR_WIRE = """\
New Circuit.test basekv=.4 r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.service phases=2 bus1=sourcebus.1.0 bus2=home.1.4
~ rmatrix=[.2|.05 .3] xmatrix=[.1|.07 .1] cmatrix=[0|0 0]
New Load.home phases=1 bus1=home.1.4 kv=.23 kw=5 kvar=1 vminpu=.8
Set VoltageBases=[.4]
CalcVoltageBases
"""


def written(folder, script):
    (path := folder / "my master.dss").write_text(script)
    return path


def solved(path):
    dss = opendssdirect.NewContext()
    dss.Text.Commands(f'Redirect "{path}"\nSet MaxIterations=99 MaxControlIter=99 Tolerance=1e-8\nSolve')
    return dss


def errors(feeder, dss, phases=(1, 2, 3)):
    """Our AC voltage less the mean of OpenDSS's, at each bus with so many phases."""
    ours = ac_voltage_pu(feeder, feeder.load_kw[:, None], feeder.load_kvar[:, None])[:, 0]
    for bus in set(dss.Circuit.AllBusNames()) & set(feeder.buses):
        dss.Circuit.SetActiveBus(bus)
        if dss.Bus.NumNodes() in phases:
            yield ours[feeder.node_of[bus]] - np.mean(dss.Bus.puVmagAngle()[::2])


HEAD = """\
New Circuit.c basekv=12.47 bus1=s MVAsc3=50 MVAsc1=50
New Line.l bus1=s bus2=a r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0 length=2 normamps=200
New Load.a bus1=a kv=12.47 kw=2000 pf=.9 vminpu=.7
"""
BASES = "Set VoltageBases=[12.47 4.16 .48]\nCalcVoltageBases\n"
BEHIND = "New Load.b bus1=b kv=.48 kw=400 pf=.9 vminpu=.6\n" + BASES
PHASE = "phases=1 basekv=7.2 r1=.1 x1=.2 r0=.1 x0=.2"
AS_SOLVED = {
    "balanced": BALANCED,
    "centre tap": LATERAL,
    "XscArray": HEAD
    + "New Transformer.t buses=[a b] kvs=[12.47 .48] kvas=[500 500] XscArray=[14]\n"
    + BEHIND,
    "open winding": HEAD
    + "New Transformer.t windings=3 buses=[a c b] kvs=[12.47 4.16 .48] kvas=[900 900 900] xhl=7 xht=5 xlt=4\n"
    + BEHIND
    + "Open Transformer.t 2",
    "four windings": HEAD
    + "New Transformer.t windings=4 buses=[a c d b] kvs=[12.47 4.16 4.16 .48] kvas=[900 900 900 900]\n"
    + "~ XscArray=[7 7 5 6 4 4]\n"
    + BEHIND,
    "autotransformer": HEAD
    + "New AutoTrans.t buses=[a c] conns=[series wye] kvs=[12.47 4.16] kvas=[900 900] xhx=5\n"
    + "New Load.c bus1=c kv=4.16 kw=400 vminpu=.6\n"
    + BASES,
    "growth": HEAD + BASES + "Set %growth=5\nSet year=10",
    "positive sequence": HEAD + "New Generator.g bus1=a kv=12.47 kw=900 pf=1\n" + BASES + "Solve\nMakePosSeq",
    "ideal source": HEAD.replace("MVAsc1=50", "MVAsc1=50 model=ideal") + BASES,
    "a source a phase": f"New Circuit.c {PHASE} bus1=s.1\nNew Vsource.b {PHASE} bus1=s.2 angle=-120\n"
    + f"New Vsource.c {PHASE} bus1=s.3 angle=120\n"
    + HEAD.partition("\n")[2]
    + BASES,
}


@pytest.mark.parametrize("script", AS_SOLVED.values(), ids=AS_SOLVED)
def test_the_equivalent_is_exact_where_nothing_is_unbalanced(tmp_path, script):
    path = written(tmp_path, script)
    assert np.abs(list(errors(from_opendss(path), solved(path)))).max() < 1e-4


def test_a_neutral_wire_adds_its_drop(tmp_path):
    feeder = from_opendss(written(tmp_path, FOUR_WIRE))
    assert feeder.r_ohm[feeder.node_of["home"]] == pytest.approx(3 * (0.2 + 0.3 - 2 * 0.05), rel=1e-3)


def test_parts_out_of_service_are_left_out_and_said(tmp_path):
    feeder = from_opendss(written(tmp_path, BALANCED), balanced=True)
    assert feeder.load_kw.sum() == pytest.approx(0.9 * 2500 - 250, rel=1e-4)
    for said in (
        "line (2), load (1)",
        "(2, with 63.0 kW of load)",
        "Transformer.ra and",
        "p.u. of OpenDSS's",
    ):
        assert said in " ".join(feeder.notes)


def test_stated_ratings_become_limits_and_default_ones_do_not(tmp_path):
    feeder = from_opendss(written(tmp_path, BALANCED))
    limit_kw = dict(zip(feeder.buses, feeder.limit_kw, strict=True))
    assert (limit_kw["a"], limit_kw["b"]) == pytest.approx((3**0.5 * 11 * 200, 1.1 * 6000), rel=0.01)
    assert limit_kw["d"] == np.inf


def test_400_amperes_are_a_rating_where_the_script_says_so(tmp_path):
    lines = "New LineCode.stated r1=.1 normamps=400\nNew LineCode.silent r1=.1\n" + "".join(
        f"New Line.{bus} bus1=a bus2={bus} {how}\n"
        for bus, how in zip("bcde", ("normamps=400", "linecode=stated", "linecode=silent", ""), strict=True)
    )
    feeder = from_opendss(written(tmp_path, HEAD + lines + BASES))
    assert [np.isfinite(feeder.limit_kw[feeder.node_of[bus]]) for bus in "bcde"] == [True, True, False, False]


def test_missing_voltage_bases_are_worked_out(tmp_path):
    feeder = from_opendss(written(tmp_path, BALANCED.partition("Set VoltageBases")[0]), balanced=True)
    assert "from the levels 0.42, 3.3, 11, 66 kV" in feeder.notes[0]


def test_a_bus_that_came_too_late_for_a_base_leaves_the_others_theirs(tmp_path):
    late = "SetkVBase bus=a kVLL=12\nNew Line.late bus1=a bus2=late\n"
    feeder = from_opendss(written(tmp_path, HEAD + BASES + late))
    assert feeder.imported.circuit.base_kv[[feeder.node_of[bus] for bus in ("a", "late")]] == pytest.approx(
        [12, 12.47]
    )


def test_a_script_that_shows_and_exports_leaves_nothing_behind(tmp_path):
    here = Path.cwd()
    before = set(here.iterdir())
    path = written(tmp_path, BALANCED + "Solve\nShow Voltages\nExport Voltages\nPlot Profile\n")
    from_opendss(path)
    assert (Path.cwd(), set(here.iterdir()), list(tmp_path.iterdir())) == (here, before, [path])


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (BALANCED.replace("Open Line.tie 2", ""), r"meshed: Line\.(tie|closed),"),
        (BALANCED + "Redirect gone.dss", "gone.dss"),
        (BALANCED + "New Line.x colour=red", "colour"),
        ("! nothing", "defines no circuit"),
        ("New Circuit.bare\nDisable Vsource.source", "my master.dss"),
    ],
    ids=["mesh", "missing file", "unknown property", "empty", "no source"],
)
def test_a_circuit_that_cannot_be_used_is_refused(tmp_path, script, cause):
    with pytest.raises(InputError, match=cause):
        from_opendss(written(tmp_path, script), balanced=True)


@pytest.mark.parametrize(
    ("master", "trunk_pu"),
    [
        ("13Bus/IEEE13Nodeckt.dss", 0.003),
        ("34Bus/ieee34Mod1.dss", 0.015),  # most of its loads fall with the voltage
        ("123Bus/IEEE123Master.dss", 0.001),
        ("LVTestCase/Master.dss", 0.002),
        pytest.param("8500-Node/Master.dss", 0.003, marks=pytest.mark.slow),
    ],
)
def test_published_circuits_keep_their_load_and_trunk_voltage_as_equivalents(master, trunk_pu):
    path = real(f"opendss/IEEETestCases/{master}")
    feeder, dss = from_opendss(path, balanced=True), solved(path)
    assert feeder.load_kw.sum() == pytest.approx(sum(dss.Loads.kW() for _ in dss.Loads))
    assert np.abs(list(errors(feeder, dss, [3]))).max() < trunk_pu
