"""A schedule replayed in OpenDSS and in pandapower as their users would, with none of spmds's grid code."""

import warnings
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from spmds_py.readers.importers.letter_case import case_blind


class Seen(NamedTuple):
    """One value a slot."""

    lowest: np.ndarray
    highest: np.ndarray
    loading: np.ndarray


def compiled(master):
    import opendssdirect

    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    with case_blind(master) as path:
        dss.Text.Command(f'Redirect "{path}"')
    return dss


def add_cars(dss, scenario, neutral=0, delta=False):
    for car, (bus, phases) in enumerate(zip(scenario.fleet.buses, scenario.connections, strict=True)):
        dss.Circuit.SetActiveBus(bus)
        kv, wires = dss.Bus.kVBase(), phases.replace("+", "")
        back = f".{neutral}" if neutral in dss.Bus.Nodes() else ""
        how = f"{back} phases={len(wires)} kv={kv * 3**0.5 if len(wires) > 1 else kv}"
        if len(phases) == 2 or delta:
            how = f" phases={len(phases) // 3 * 2 + 1} conn=delta kv={kv * 1.8}"
        dss.Text.Command(
            f"New Load.car{car} bus1={bus}.{'.'.join(wires)}{how} kw=0 pf=1 status=fixed vminpu=.5 vmaxpu=2"
        )
    dss.Text.Command("Set MaxIterations=200 MaxControlIter=200 Tolerance=1e-8")


def solve_slots(dss, kw, shape):
    """Yields after each slot's solution."""
    own = dss.Solution.LoadMult()
    for slot, factor in enumerate(shape):
        dss.Solution.LoadMult(own * factor)
        for car, power in enumerate(kw[:, slot].tolist()):
            dss.Loads.Name(f"car{car}")
            dss.Loads.kW(power)
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        yield slot


def in_opendss(master, scenario, kw, shape, neutral=0, delta=False, solved_first=True):
    """Lines at the default of 400 A have no rating. Voltages are to earth, and also to a `neutral`, or in a
    `delta` from line to line.
    """
    add_cars(dss := compiled(master), scenario, neutral, delta)
    if solved_first:
        dss.Solution.Solve()
    rated, seen = [], []
    for name in dss.PDElements.AllNames():
        dss.Circuit.SetActiveElement(name)
        rated.append(
            name.startswith("Transformer") or (name[:4] == "Line" and dss.CktElement.NormalAmps() != 400)
        )
    for _ in solve_slots(dss, kw, np.broadcast_to(shape, kw.shape[1])):
        pu = [value for value in dss.Circuit.AllBusMagPu() if value > 0.3]
        for bus in dss.Circuit.AllBusNames() if neutral or delta else ():
            dss.Circuit.SetActiveBus(bus)
            volts = dict(zip(dss.Bus.Nodes(), np.array(dss.Bus.PuVoltage()).view(complex), strict=True))
            for k in (1, 2, 3):
                pu += [abs(volts[k] - volts[k % 3 + 1]) / 3**0.5] if delta and bus != "sourcebus" else []
                pu += [abs(volts[k] - volts.get(neutral, 0))]
        is_line = [name.startswith("Line") for name in dss.PDElements.AllNames()]
        percent = np.where(is_line, dss.PDElements.AllPctNorm(True), dss.PDElements.AllPctNorm(False))
        seen.append((min(pu), max(pu), percent[rated].max(initial=0) / 100))
    return Seen(*np.array(seen).T)


def in_pandapower(net, scenario, kw, shape, three_phase, **options):
    import pandapower as pp

    net, fleet, seen = deepcopy(net), scenario.fleet, []
    named = {str(name): index for index, name in net.bus.name.items()}
    buses = [named[bus] if bus in named else int(bus) for bus in fleet.buses]
    own = {kind: net[kind].index for kind in ("load", "asymmetric_load")}
    scaling = {kind: net[kind].scaling.copy() for kind in own}
    cars = [
        pp.create_load(net, bus, 0)
        if phases == "123"
        else pp.create_asymmetric_load(net, bus, type="wye" if len(phases) == 1 else "delta")
        for bus, phases in zip(buses, scenario.connections, strict=True)
    ]
    for slot, factor in enumerate(np.broadcast_to(shape, kw.shape[1])):
        for kind, rows in own.items():
            net[kind].loc[rows, "scaling"] = scaling[kind] * factor
        for car, phases, power in zip(cars, scenario.connections, kw[:, slot] / 1000, strict=True):
            if phases == "123":
                net.load.loc[car, "p_mw"] = power
            else:
                letter = {"1": "a", "12": "a", "2": "b", "23": "b", "3": "c", "13": "c"}[phases]
                net.asymmetric_load.loc[car, f"p_{letter}_mw"] = power
        with warnings.catch_warnings(action="ignore"):
            (pp.runpp_3ph if three_phase else pp.runpp)(net, numba=False, **options)
        suffix = "_3ph" * three_phase
        pu = net[f"res_bus{suffix}"].filter(regex="^vm_.*pu$").to_numpy()
        kinds = ("line", "trafo") if three_phase else ("line", "trafo", "trafo3w", "switch")
        percent = np.concatenate([net[f"res_{kind}{suffix}"].get("loading_percent", []) for kind in kinds])
        seen.append((np.nanmin(pu), np.nanmax(pu), np.nanmax(percent.astype(float), initial=0) / 100))
    return Seen(*np.array(seen).T)


def assert_agrees(result, seen):
    """The tool sees what the result reports, and so meets every limit that the result claims."""
    feeder = result.scenario.feeder
    np.testing.assert_allclose(result.ac_voltage_pu.min(0), seen.lowest, atol=1e-5, rtol=0)
    np.testing.assert_allclose(result.max_ac_voltage_pu, seen.highest.max(), atol=1e-5, rtol=0)
    if result.max_line_loading is not None:
        np.testing.assert_allclose(result.max_line_loading, seen.loading.max(), atol=5e-4, rtol=0)
    if result.limits_met:
        assert feeder.v_min_pu - 2e-5 <= seen.lowest.min() <= seen.highest.max() <= feeder.v_max_pu + 2e-5
        assert result.max_line_loading is None or seen.loading.max() <= 1.0005
