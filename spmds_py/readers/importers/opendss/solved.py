"""What OpenDSS solved: each element's admittance matrix and each conductor's voltage, at the model's load."""

import json
from collections import Counter
from dataclasses import dataclass, field
from math import inf, sqrt
from typing import Any

import numpy as np

from spmds_py.errors import InputError
from spmds_py.model.checks import MAX_NODES, Flags, Floats, Indices, at_most
from spmds_py.model.circuit import Phasors

from .engine import ENGINE, Script, phasors

DEFAULT_AMPS = 400
"""What OpenDSS gives a line whose model states no rating."""
LIVE_PU = 0.3
"""A conductor below this is a neutral, or dead."""
TRANSFORMERS = ("transformer", "autotrans")
IMPEDANCES = ("line", "reactor", "capacitor", "fault")
GENERATORS = {
    "generator": "kW",
    "pvsystem": "irradiance",
    "storage": "kW",
    "isource": "amps",
    "indmach012": "kW",
    "windgen": "kW",
}
"""Each kind, and the property that its output follows."""
_OTHERS = ("upfc", "vccs", "vsconverter", "gicline", "gictransformer")
_POWER_ELEMENTS = {"vsource", "load", *TRANSFORMERS, *IMPEDANCES, *GENERATORS, *_OTHERS}
_CONTROLS = ("control", "controller", "dispatcher", "relay", "recloser", "fuse")


@dataclass(eq=False)
class Element:
    """Arrays go by terminal and conductor."""

    name: str
    kind: str
    phases: int
    buses: list[str]
    conductors: Indices
    """Places in the circuit's arrays. The earth is -1."""
    closed: Flags
    admittance: Phasors
    amps: Phasors
    """Into the element."""
    kva: complex
    """What a load is to draw, and what anything else draws."""
    rated_amps: list[float] = field(default_factory=list)
    """For the first terminals, if it has a rating."""
    rated_kva: list[float] = field(default_factory=list)
    """A transformer's, by winding."""
    properties: dict[str, str] = field(default_factory=dict)


@dataclass(eq=False)
class Solved:
    script: Script
    setup: list[str]
    """What the script needed before it could be solved as a snapshot."""
    kv: dict[str, float]
    """Each bus's base, line to line."""
    bus: list[str]
    number: Indices
    volts: Phasors
    base_volts: Floats
    """These four go by conductor. The last three end with the earth."""
    copies: int
    """3 in a positive-sequence model, whose one phase stands for three."""
    load_mult: float
    controls_moved: bool
    elements: list[Element] = field(default_factory=list)
    off: Counter[str] = field(default_factory=Counter)
    controls: Counter[str] = field(default_factory=Counter)
    unrated_lines: int = 0
    live: Flags = field(init=False)
    adrift: Flags = field(init=False)
    """Conductors whose voltage to earth means nothing. Their `volts` are to their star point."""

    def __post_init__(self) -> None:
        self.adrift = np.zeros(len(self.volts), bool)
        self.refer(self.adrift, 0)

    def refer(self, conductors: Flags, star_volts: complex) -> None:
        self.volts[conductors] -= star_volts
        self.adrift |= conductors
        self.live = np.abs(self.volts) > LIVE_PU * self.base_volts


def solved(script: Script) -> Solved:
    with ENGINE.running(script) as dss:
        if not dss.Basic.NumCircuits():
            raise InputError("it defines no circuit; name the master file, the one with `New Circuit`")
        ENGINE.run(setup := ["MakeBusList"])
        at_most("buses", dss.Circuit.NumBuses(), MAX_NODES)
        setup += _give_missing_bases(dss)
        settled = len(setup)
        setup += (
            ["Set LoadModel=PowerFlow"] if dss.Solution.LoadModel() != 1 else []
        )  # cars draw constant power
        if dss.Solution.Mode():  # a snapshot's clock stands still, so a control that waits would never act
            setup += ["Set Mode=Snapshot"] + ["Set ControlMode=Static"] * (dss.Solution.ControlMode() > 0)
        setup += ["Set MaxIterations=200 MaxControlIter=200 Tolerance=1e-7"]
        ENGINE.run(setup[settled:])
        dss.Solution.Solve()
        if not dss.Solution.Converged():
            raise InputError("OpenDSS's own power flow does not converge on this circuit")

        kv = _bases(dss)
        names = [name.lower().rpartition(".") for name in dss.Circuit.YNodeOrder()]
        model = Solved(
            script,
            setup,
            kv,
            [bus for bus, _, _ in names],
            np.array([*(int(number) for _, _, number in names), 0], np.int32),
            np.append(phasors(dss.Circuit.YNodeVArray()), 0),
            np.array([*(kv[bus] * 1000 / sqrt(3) for bus, _, _ in names), 1]),
            3 if dss.Settings.CktModel() else 1,
            dss.Solution.LoadMult(),
            dss.Solution.ControlIterations() > 1,
        )
        _read_elements(dss, model)
        if dss.Solution.Year():
            _grow_loads(dss, model)
        if model.controls or dss.Solution.Year():
            ENGINE.forget()
        return model


def _bases(dss: Any) -> dict[str, float]:
    bases = {}
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        bases[name] = dss.Bus.kVBase() * sqrt(3)
    return bases


def _give_missing_bases(dss: Any) -> list[str]:
    """Take the base voltages that the script left out from the source and the transformers, and say how."""
    own = _bases(dss)
    if all(own.values()):
        return []
    levels = {dss.Vsources.BasekV() for _ in dss.Vsources}
    for _ in dss.Transformers:
        for winding in range(1, dss.Transformers.NumWindings() + 1):
            dss.Transformers.Wdg(winding)
            to_neutral = dss.CktElement.NumPhases() == 1 and not dss.Transformers.IsDelta()
            levels.add(dss.Transformers.kV() * (sqrt(3) if to_neutral else 1))
    levels.update(dss.Settings.VoltageBases().tolist() if any(own.values()) else [])
    ENGINE.run(commands := [f"Set VoltageBases={sorted(levels)}", "CalcVoltageBases"])
    changed = [bus for bus, kv in _bases(dss).items() if own[bus] and kv != own[bus]]
    ENGINE.run(back := [f"SetkVBase bus={bus} kVLL={own[bus]!r}" for bus in changed])
    return commands + back


def _read_elements(dss: Any, model: Solved) -> None:
    active = dss.CktElement
    dss.Circuit.SetActiveClass("LineCode")
    codes = json.loads(dss.ActiveClass.ToJSON(0)) if dss.ActiveClass.Count() else []
    rated_codes = {code["Name"].lower() for code in codes if "NormAmps" in code}
    for name in dss.Circuit.AllElementNames():
        kind = name.partition(".")[0].lower()
        if kind not in _POWER_ELEMENTS and not kind.endswith(_CONTROLS):
            continue
        dss.Circuit.SetActiveElement(name)
        if not active.Enabled():
            model.off[kind] += 1
        elif kind not in _POWER_ELEMENTS:
            model.controls[name.partition(".")[0]] += 1
        else:
            model.elements.append(element := _element(active, name, kind, model))
            model.off[kind] += not element.closed[:, : element.phases].any(1).all()
            _add_what_is_stated(dss, element, model, rated_codes)


def _element(active: Any, name: str, kind: str, model: Solved) -> Element:
    terminals = active.NumTerminals()
    conductors = np.reshape(active.NodeRef(), (terminals, -1)).astype(np.int32) - 1
    closed = np.ones(conductors.shape, bool)
    for terminal, row in enumerate(closed, 1):
        if active.IsOpen(terminal, 0):
            row[:] = [not active.IsOpen(terminal, wire + 1) for wire in range(len(row))]
    amps = phasors(active.Currents()).reshape(conductors.shape)
    return Element(
        name,
        kind,
        active.NumPhases(),
        [bus.partition(".")[0].lower() for bus in active.BusNames()],
        conductors,
        closed,
        phasors(active.YPrim()).reshape(conductors.size, conductors.size).T,
        amps,
        complex(np.vdot(amps, model.volts[conductors])) * model.copies / 1000,
    )


def _add_what_is_stated(dss: Any, element: Element, model: Solved, rated_codes: set[str]) -> None:
    """A solution does not show ratings, nor what a load or generator was told to do."""
    value, kind = dss.Properties.Value, element.kind
    if kind == "load":
        dss.Loads.Name(element.name.partition(".")[2])
        multiplier = model.load_mult if dss.Loads.Status() == 0 else 1  # not fixed, not exempt
        element.kva = complex(dss.Loads.kW(), dss.Loads.kvar()) * multiplier * model.copies
        element.kva *= element.closed.any()
    elif kind in GENERATORS:
        keys = [GENERATORS[kind], *(("maxkvar", "minkvar") if kind == "generator" else ())]
        element.properties = {key: value(key) for key in keys}
    elif kind == "vsource":
        element.properties = {"pu": value("pu")}
    elif kind in TRANSFORMERS:
        kva, kv = (
            np.array(value(key).strip("[]").replace(",", " ").split(), float) for key in ("kVAs", "kVs")
        )
        element.rated_kva = (float(value("NormHkVA")) * model.copies * kva / kva[0]).tolist()
        # OpenDSS rates the first winding alone, which says too little when the others feed different buses.
        rated = len(kva) if len(set(element.buses)) > 2 else 1
        element.rated_amps = (dss.CktElement.NormalAmps() * kva / kva[0] * kv[0] / kv)[:rated].tolist()
    elif kind in ("line", "reactor") and element.buses[0] != element.buses[-1]:
        amps = dss.CktElement.NormalAmps()
        if kind == "reactor" or amps == DEFAULT_AMPS:
            stated = json.loads(dss.Element.ToJSON(0))
            copied = "Ratings" in stated and stated.get("LineCode", "").lower() not in rated_codes
            amps = amps if "NormAmps" in stated and not copied else inf
        element.rated_amps = [amps, amps] if 0 < amps < inf else []
        model.unrated_lines += kind == "line" and amps == inf
        element.properties = {"switch": value("switch")} if kind == "line" else {}


def _grow_loads(dss: Any, model: Solved) -> None:
    """A load's admittance is what it is to draw in this year, at its own voltage."""
    dss.Text.Command("BatchEdit Load..* Model=2")
    dss.Solution.SolveNoControl()
    for load in model.elements:
        if load.kind == "load" and load.kva:
            dss.Loads.Name(load.name.partition(".")[2])
            delta, admittance = dss.Loads.IsDelta(), phasors(dss.CktElement.YPrim())
            volts = 1000 * dss.Loads.kV() / (sqrt(3) if load.phases in (2, 3) and not delta else 1)
            leg = -admittance[1 if delta else load.conductors.size - 1]
            load.kva = complex(leg.conjugate()) * volts**2 * load.phases * model.copies / 1000
