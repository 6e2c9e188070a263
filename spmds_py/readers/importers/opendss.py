"""Feeders from OpenDSS circuits, which OpenDSS itself compiles and solves."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf, sqrt
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmds_py.errors import InputError, import_extra
from spmds_py.model import Feeder
from spmds_py.model.checks import MAX_NODES, at_most
from spmds_py.model.feeder import DEFAULT_V_MIN_PU
from spmds_py.readers.text import in_file, read_bytes

from .circuit import Branch, Circuit, Source, to_feeder
from .letter_case import case_blind

Phasors = NDArray[np.complex128]

_DEFAULT_AMPS = 400
"""What OpenDSS gives a line whose model states no rating."""
_LIVE_PU = 0.3
"""A conductor below this is a neutral, or dead."""
_IMPEDANCES = ("line", "reactor", "capacitor")
_GENERATORS = ("generator", "pvsystem", "storage", "isource", "indmach012", "windgen")
_NOT_MODELLED = ("fault", "upfc", "vccs", "vsconverter", "gicline", "gictransformer", "autotrans")


def from_opendss(
    master: str | os.PathLike[str],
    *,
    v_min_pu: float = DEFAULT_V_MIN_PU,
    generation: float = 1.0,
    ratings: bool = True,
    source_pu: float | None = None,
    kv: float | None = None,
) -> Feeder:
    """The balanced single-phase equivalent of the circuit that the script `master` builds.

    The options are those of `from_pandapower`.
    """
    with in_file(path := Path(master)):
        read_bytes(path)
        with case_blind(path) as script, _engine() as dss:
            circuit = Circuit("OpenDSS")
            _solve(dss, script, circuit)
            _Reader(dss, circuit).read()
        return to_feeder(circuit, kv, source_pu, v_min_pu, generation, ratings)


@contextmanager
def _engine() -> Iterator[Any]:
    """An engine of our own, whose reports go to a scratch folder and open no editor."""
    opendss = import_extra("opendssdirect", "opendss")
    switches = (opendss.Basic.AllowChangeDir, opendss.Basic.AllowEditor, opendss.Basic.AllowForms)
    before = [switch() for switch in switches]  # these are the whole process's
    try:
        for switch in switches:
            switch(False)
        with TemporaryDirectory() as scratch:
            dss = opendss.NewContext()
            dss.Basic.DataPath(scratch)
            try:
                yield dss
            finally:
                dss.Basic.ClearAll()
    except opendss.DSSException as error:
        raise InputError(f"OpenDSS says: {' '.join(str(error).split())}") from None
    finally:
        for switch, value in zip(switches, before, strict=True):
            switch(value)


def _solve(dss: Any, path: Path, circuit: Circuit) -> None:
    name = str(path.absolute())
    quotes = next((pair for pair in ('""', "''", "{}", "[]") if pair[1] not in name), "()")
    dss.Text.Command(f"Redirect {quotes[0]}{name}{quotes[1]}")
    if not dss.Basic.NumCircuits():
        raise InputError("it defines no circuit; name the master file, the one with `New Circuit`")
    dss.Text.Command("MakeBusList")
    at_most("buses", dss.Circuit.NumBuses(), MAX_NODES)
    if not all(dss.Bus.kVBase() for _ in _each_bus(dss)):
        levels = {dss.Vsources.BasekV() for _ in dss.Vsources}
        for _ in dss.Transformers:
            for winding in range(1, dss.Transformers.NumWindings() + 1):
                dss.Transformers.Wdg(winding)
                to_neutral = dss.CktElement.NumPhases() == 1 and not dss.Transformers.IsDelta()
                levels.add(dss.Transformers.kV() * (sqrt(3) if to_neutral else 1))
        dss.Settings.VoltageBases(
            sorted({*levels, *dss.Settings.VoltageBases()} if _has_bases(dss) else levels)
        )
        dss.Text.Command("CalcVoltageBases")
        circuit.notes.append(
            "Some buses had no voltage base, and took it from the source and the transformers."
        )
    dss.Text.Command("Set Mode=Snapshot MaxIterations=200 MaxControlIter=200")
    dss.Solution.Solve()
    if not dss.Solution.Converged():
        raise InputError("OpenDSS's own power flow does not converge on this circuit")


def _each_bus(dss: Any) -> Iterator[str]:
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        yield name


def _has_bases(dss: Any) -> bool:
    return any(dss.Bus.kVBase() for _ in _each_bus(dss))


def _complex(pairs: Any) -> Phasors:
    return np.ascontiguousarray(pairs).view(complex)


class _Reader:
    """Adds each element to the circuit, from the engine's solved state."""

    def __init__(self, dss: Any, circuit: Circuit) -> None:
        self.dss, self.element, self.circuit = dss, dss.CktElement, circuit
        self.off: Counter[str] = Counter()
        self.load_drawn_kw = 0.0
        self.unrated_lines = 0

    def read(self) -> None:
        dss, circuit = self.dss, self.circuit
        for bus in _each_bus(dss):
            circuit.kv[bus] = dss.Bus.kVBase() * sqrt(3)
            circuit.solved_pu[bus] = [pu for pu in np.abs(_complex(dss.Bus.PuVoltage())) if pu > _LIVE_PU]
        readers = {"vsource": self._source, "transformer": self._transformer, "load": self._load}
        readers |= dict.fromkeys(_IMPEDANCES, self._impedance) | dict.fromkeys(_GENERATORS, self._generator)
        unknown: Counter[str] = Counter()
        for name in dss.Circuit.AllElementNames():
            kind = name.partition(".")[0].lower()
            if kind in readers or kind in _NOT_MODELLED:
                dss.Circuit.SetActiveElement(name)
                if not self.element.Enabled() or self._is_open():
                    self.off[kind] += 1
                elif kind in readers:
                    readers[kind](name, [bus.partition(".")[0].lower() for bus in self.element.BusNames()])
                elif kind == "autotrans":
                    raise InputError(f"{name} cannot be imported; model it as a Transformer")
                else:
                    unknown[kind] += 1

        circuit.notes.append(
            "Each bus's load is spread evenly over its phases and draws its nominal power at any voltage "
            f"(in OpenDSS's solution the loads draw {self.load_drawn_kw:,.1f} kW). Load shapes are not read."
        )
        controls = Counter(regulators=dss.RegControls.Count(), capacitors=dss.Capacitors.Count())
        circuit.note_counts("Held in every slot as OpenDSS sets them at nominal load", controls)
        circuit.note_counts("Out of service or open", self.off)
        circuit.note_counts("Not modelled", unknown)
        circuit.note_counts(
            f"Taken as unrated, at OpenDSS's default {_DEFAULT_AMPS} A", Counter(lines=self.unrated_lines)
        )

    def _is_open(self) -> bool:
        phases = range(1, self.element.NumPhases() + 1)
        terminals = range(1, min(self.element.NumTerminals(), 2) + 1)
        return any(all(self.element.IsOpen(terminal, phase) for phase in phases) for terminal in terminals)

    def _voltages(self) -> Phasors:
        """(terminals, conductors), in kV."""
        return _complex(self.element.Voltages()).reshape(self.element.NumTerminals(), -1) / 1000

    def _drawn_kva(self) -> complex:
        return complex(_complex(self.element.Powers()).sum())

    def _source(self, name: str, buses: list[str]) -> None:
        dss = self.dss
        dss.Vsources.Name(name.partition(".")[2])
        phases, kv = self.element.NumPhases(), self.circuit.kv[buses[0]]
        ohm = complex(float(dss.Properties.Value("r1")), float(dss.Properties.Value("x1")))
        pu = dss.Vsources.PU() * dss.Vsources.BasekV() * (sqrt(3) if phases == 1 else 1) / kv
        self.circuit.sources.append(Source(name.lower(), buses[0], pu, ohm * 3 / phases / kv**2))

    def _load(self, name: str, buses: list[str]) -> None:
        loads = self.dss.Loads
        self.load_drawn_kw += self._drawn_kva().real
        loads.Name(name.partition(".")[2])
        multiplier = self.dss.Solution.LoadMult() if loads.Status() == 0 else 1  # not fixed, not exempt
        self.circuit.load[buses[0]] += complex(loads.kW(), loads.kvar()) * multiplier

    def _generator(self, _name: str, buses: list[str]) -> None:
        self.circuit.generation[buses[0]] -= self._drawn_kva()

    def _impedance(self, name: str, buses: list[str]) -> None:
        """A line, reactor or capacitor, by what its admittance matrix does to a balanced current."""
        circuit, kv = self.circuit, self.circuit.kv[buses[0]]
        voltages = self._voltages()
        pu = voltages * sqrt(3) / kv
        live = np.abs(pu[0]) > _LIVE_PU
        if len(buses) == 1 or buses[0] == buses[1]:
            if live.any():
                circuit.shunt[buses[0]] += self._drawn_kva() / np.mean(np.abs(pu[0, live]) ** 2)
            return
        width = len(live)
        nodes = np.reshape(self.element.NodeOrder(), (2, width))
        closed = np.array(
            [not (self.element.IsOpen(1, c) or self.element.IsOpen(2, c)) for c in range(1, width + 1)]
        )
        # Leaving a wire that is earthed at both ends out of the matrix is Kron's reduction.
        closed &= nodes.any(0)
        if not (phases := np.count_nonzero(live & closed)):
            return  # dead, or a neutral wire of its own
        # Unit currents, at the angles of a balanced system. A neutral wire carries back what they leave.
        angle = np.angle(pu[0] / pu[0, live][0])
        current = np.where(live, np.exp(1j * np.round(angle / (np.pi / 3)) * np.pi / 3), 0)[closed]
        neutral = (~live & (nodes.max(0) > 3))[closed]
        returned = np.where(neutral, -current.sum() / max(neutral.sum(), 1), current)

        admittance = _complex(self.element.YPrim()).reshape(2 * width, 2 * width)
        own, across = (
            admittance[:width, part][np.ix_(closed, closed)] for part in (slice(width), slice(width, None))
        )
        ohm = np.vdot(returned, np.linalg.solve(-across, returned)) / phases
        for bus in buses:
            circuit.shunt[bus] += 1000 * kv**2 / 3 * np.vdot(current, (own + across) @ current).conjugate()

        is_line = name.lower().startswith("line.")
        amps = self.element.NormalAmps() if is_line else _DEFAULT_AMPS
        self.unrated_lines += is_line and amps == _DEFAULT_AMPS
        rating = inf if amps == _DEFAULT_AMPS else amps * phases * kv / sqrt(3)
        is_switch = is_line and self.dss.Properties.Value("switch").lower().startswith(("y", "t"))
        circuit.branches.append(
            Branch(name, buses[0], buses[1], complex(ohm) * 3 / phases / kv**2, None, rating, is_switch)
        )

    def _transformer(self, name: str, buses: list[str]) -> None:
        """Each winding is one leg of a star. Legs to the same bus, as with a centre tap, work in parallel."""
        dss, circuit, unit = self.dss, self.circuit, self.dss.Transformers
        if len(buses) > 3:
            raise InputError(f"{name} has {len(buses)} windings, and at most 3 can be imported")
        voltages, phases = self._voltages(), self.element.NumPhases()
        if np.abs(voltages).max() == 0:
            return
        unit.Name(name.partition(".")[2])
        resistance, rated_pu, kva = [], [], []
        for winding, (bus, ends) in enumerate(zip(buses, voltages, strict=True), 1):
            unit.Wdg(winding)
            # A single-phase winding runs to the neutral, to another phase, or across a split phase.
            across = abs(ends[0] - ends[1]) / (np.abs(ends[:2]).max() or 1)
            span = min(1, sqrt(3), 2, key=lambda s: abs(s - across)) if phases == 1 else sqrt(3)
            rated_pu.append(unit.kV() * unit.Tap() * sqrt(3) / (span * circuit.kv[bus]))
            resistance.append(unit.R())
            kva.append(unit.kVA())
        to_mva = 10 / kva[0]  # from per cent of the first winding's rating
        hl, ht, lt = unit.Xhl(), unit.Xht(), unit.Xlt()
        reactance = (
            [hl, 0] if len(buses) == 2 else [(hl + ht - lt) / 2, (hl + lt - ht) / 2, (ht + lt - hl) / 2]
        )
        legs = [complex(r, x) * to_mva for r, x in zip(resistance, reactance, strict=True)]
        core = complex(*(float(dss.Properties.Value(key)) for key in ("%noloadloss", "%imag")))
        circuit.shunt[buses[1]] += core / 100 * kva[0] / rated_pu[1] ** 2  # where OpenDSS puts it
        allowed = float(dss.Properties.Value("normhkva")) / kva[0]

        if len(set(buses[1:])) == 1:
            second = legs[1] if len(legs) == 2 else legs[1] * legs[2] / ((legs[1] + legs[2]) or 1)
            impedance = (legs[0] + second) * rated_pu[1] ** 2
            circuit.branches.append(
                Branch(name, buses[0], buses[1], impedance, rated_pu[1] / rated_pu[0], allowed * kva[0])
            )
            return
        for bus, leg, pu, rating in zip(buses, legs, rated_pu, kva, strict=True):
            circuit.branches.append(Branch(name, bus, f"{name.lower()} star", leg, 1 / pu, allowed * rating))
