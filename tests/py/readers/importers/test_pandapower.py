import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from spmds_py import InputError, from_pandapower, solve
from spmds_py.grid.power_flow import ac_voltage_pu
from tests.py.scenario_files import read, refusal

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def awkward():
    """One of everything, with a transformer fed from its low side and indices out of order."""
    net = pp.create_empty_network(sn_mva=7)
    hv, mv, lv, a, b, c, up, off, unfed, z, end = (
        pp.create_bus(net, kv, name=f"b{n}", index=50 - 3 * n)
        for n, kv in enumerate([110, 20, 10, 20, 20, 20, 110, 20, 20, 10, 10])
    )
    pp.create_ext_grid(net, hv, 1.02)
    pp.create_transformer3w(net, hv, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=-2)
    pp.create_line(net, a, mv, 3, CABLE, parallel=2)
    pp.create_switch(net, a, b, "b")
    pp.create_line(net, b, c, 2, CABLE)
    pp.create_line(net, b, c, 3, CABLE)
    pp.create_switch(net, mv, pp.create_line(net, c, mv, 9, CABLE), "l", closed=False)
    pp.create_transformer(net, up, c, "25 MVA 110/20 kV", tap_pos=3)
    pp.create_line(net, c, off, 4, CABLE)
    net.bus.loc[off, "in_service"] = False
    pp.create_line(net, c, unfed, 1, CABLE, in_service=False)
    pp.create_switch(net, lv, z, "b", z_ohm=0.2)
    pp.create_impedance(net, z, end, 0.01, 0.02, 5)
    for bus in (b, c, up, unfed, end):
        pp.create_load(net, bus, 1, 0.3, scaling=0.9)
    pp.create_load(net, a, 5, in_service=False)
    pp.create_sgen(net, c, 0.4)
    pp.create_shunt(net, a, -0.8)
    return net


@pytest.mark.parametrize(
    "make",
    [
        networks.case33bw,
        networks.create_cigre_network_mv,
        networks.create_kerber_landnetz_kabel_1,
        networks.mv_oberrhein,
        awkward,
    ],
)
def test_our_ac_voltages_are_pandapowers(make):
    net = make()
    feeder = from_pandapower(net)
    pp.runpp(net, numba=False)
    fed = net.res_bus.vm_pu.dropna()
    ours = ac_voltage_pu(feeder, feeder.load_kw[:, None], feeder.load_kvar[:, None])[:, 0]
    np.testing.assert_allclose(
        ours[[feeder.node_of[str(name)] for name in net.bus.name[fed.index]]], fed, atol=1e-5, rtol=0
    )
    assert feeder.load_kw.sum() == pytest.approx(1000 * (net.res_load.p_mw.sum() - net.res_sgen.p_mw.sum()))


def test_what_was_simplified_is_said_and_the_net_is_untouched():
    net = awkward()
    notes = " ".join(from_pandapower(net, balanced=True).notes)
    for said in (
        "line (1)",
        "switch (1)",
        "Merged parallel",
        "(2, with 900.0 kW",
        "Generation of 400.0 kW",
        "p.u. of pandapower's",
    ):
        assert said in notes
    assert net.res_bus.empty


def test_ratings_become_limits_and_the_options_lift_them():
    net = networks.create_kerber_landnetz_kabel_1()
    pp.create_sgen(net, net.load.bus[0], 0.01)
    rated, plain = from_pandapower(net), from_pandapower(net, ratings=False, generation=0, source_pu=1.03)
    assert rated.limit_kw[1] == pytest.approx(1000 * net.trafo.sn_mva[0], rel=1e-3)
    assert rated.limit_kw[2] == pytest.approx(3**0.5 * 400 * net.line.max_i_ka[0], rel=1e-3)
    assert np.isinf(plain.limit_kw).all()
    assert (plain.load_kw.sum() - rated.load_kw.sum(), plain.source_pu) == pytest.approx((10, 1.03))


def test_a_meshed_net_has_no_balanced_equivalent_and_is_refused_naming_a_line_of_the_loop():
    net = networks.case33bw()
    net.line.loc[32, "in_service"] = True
    with pytest.raises(InputError, match=r"meshed: line (1|2|3|4|5|6|17|18|19|32),"):
        from_pandapower(net, balanced=True)
    assert from_pandapower(net).n == 32


def test_two_grids_on_one_network_are_a_mesh():
    net = networks.case33bw()
    pp.create_ext_grid(net, 1)
    with pytest.raises(InputError, match="meshed: line 0,"):
        from_pandapower(net, balanced=True)


def test_two_grids_on_one_bus_are_one_source():
    net = networks.case33bw()
    pp.create_ext_grid(net, 0)
    assert from_pandapower(net, balanced=True).buses == from_pandapower(networks.case33bw()).buses


@pytest.mark.parametrize(
    "make", [networks.case33bw, networks.create_cigre_network_mv, networks.create_kerber_landnetz_kabel_1]
)
def test_a_saved_net_takes_a_generated_fleet(tmp_path, make):
    pp.to_json(make(), tmp_path / "net.json")
    scenario = read(
        tmp_path,
        feeder='file = "net.json"',
        load="scale = 0.3",
        fleet="per_bus = 2",
        horizon="slots = 3\nslot_minutes = 240",
    )
    assert solve(scenario).status == "optimal"


@pytest.mark.parametrize("text", ["", "{", "[1]", '{"bus": 3}'])
def test_other_json_is_refused(tmp_path, text):
    assert "net.json: " in refusal(tmp_path, {"net.json": text}, feeder='file = "net.json"')
