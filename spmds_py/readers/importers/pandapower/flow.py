"""pandapower's own run through the slots: as our AC flow, and as a time series that a user can repeat."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from spmds_core import __version__
from spmds_py.errors import InputError
from spmds_py.model.checks import Floats, Indices
from spmds_py.model.circuit import Circuit, Demand, Flow, Phasors

from .matrices import Meters, conductor_volts

SETTABLE = ("load", "asymmetric_load")
LOADS = (*SETTABLE, "motor", "storage", "ward", "xward")
GENERATORS = ("sgen", "gen", "asymmetric_sgen")
_WARD = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
_SAME_NETWORK = {"bus_pq": True, "gen": True, "trafo": False, "Ybus": False}

Series = dict[tuple[str, str], Floats]
"""By table and column: (rows, slots)."""


@contextmanager
def quietly(failure: str) -> Iterator[None]:
    """pandapower warns and logs about its own internals, and raises errors of any type."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise InputError(f"{failure} ({type(error).__name__}: {str(error)[:300]})") from None
    finally:
        logger.setLevel(level)


def run(net: Any, three_phase: bool, controlled: bool = False, **options: Any) -> None:
    from pandapower import runpp, runpp_3ph
    from pandapower.control import run_control

    solver = runpp_3ph if three_phase else runpp
    options |= {"numba": False, "max_iteration": 50}  # its numba path takes longer to compile than to run
    if controlled:
        run_control(net, run=solver, **options)
    else:
        solver(net, **options)
    if three_phase and net.res_bus_3ph.vm_a_pu.isna().all():
        raise ArithmeticError("runpp_3ph gives no voltages")


def _columns(kind: str) -> list[tuple[str, str]]:
    phases = ["_a", "_b", "_c"] if kind.startswith("asymmetric") else [""]
    return [(f"p{phase}_mw", f"q{phase}_mvar") for phase in phases]


def _stated_kva(table: Any, kind: str) -> Phasors:
    """(phases, rows)."""
    factor = 1000 * (table.scaling * table.in_service).to_numpy(float)
    return (
        np.array([table[p].to_numpy(float) + 1j * table[q].to_numpy(float) for p, q in _columns(kind)])
        * factor
    )


def nominal_kva(net: Any, kind: str) -> Phasors:
    """A load's stated power. For all else the solved one, in which voltage control is settled."""
    if kind in SETTABLE:
        return _stated_kva(net[kind], kind).sum(0)
    solved = net[f"res_{kind}"].reindex(net[kind].index, columns=["p_mw", "q_mvar"]).fillna(0).to_numpy(float)
    return 1000 * (solved @ [1, 1j]) * (~net.gen.slack.to_numpy(bool) if kind == "gen" else 1)


@dataclass(frozen=True, eq=False)
class PandapowerCircuit(Circuit):
    """Its `loads` and `generators` are all the rows of `SETTABLE` and `GENERATORS`, in that order."""

    net: Any
    bus: Indices
    """Each node's index in the net."""
    meters: Meters

    @property
    def counts_loads(self) -> bool:
        """`runpp` gives a bus the mean of its loads' dependence on voltage."""
        return self.balanced and bool(self.net.load.filter(like="const_").to_numpy().any())

    def flow(self, demand: Demand, raw_start: bool = False) -> Flow:
        from pandapower.auxiliary import ppException

        slots, matrix = len(demand.shape), self.gauges.matrix
        volts, values = (np.full((size, slots), np.nan, complex) for size in matrix.shape[::-1])
        with quietly("pandapower's own power flow fails on this scenario"):
            net, series = self._loaded(demand, [""] * len(demand.places))
            reuse: dict[str, Any] = {}
            seen: dict[bytes, int] = {}
            for slot in range(slots):
                state = b"".join(column[:, slot].tobytes() for column in series.values())
                if (same := seen.setdefault(state, slot)) != slot and not self.controlled:
                    volts[:, slot], values[:, slot] = volts[:, same], values[:, same]
                    continue
                for (kind, name), column in series.items():
                    net[kind][name] = column[:, slot]
                options, reuse = reuse, {}
                with suppress(ppException, ArithmeticError):  # it has no solution
                    run(net, not self.balanced, self.controlled, **options)
                    volts[:, slot] = conductor_volts(net, self.balanced)
                    if self.controlled:
                        matrix = self.meters.matrix(net, self.balanced)
                    elif self.balanced and not any(len(net[kind]) for kind in ("ward", "xward", "dcline")):
                        reuse = {"recycle": _SAME_NETWORK}
                    values[:, slot] = matrix @ volts[:, slot]
        return Flow(volts, values)

    def _loaded(self, demand: Demand, names: Sequence[str]) -> tuple[Any, Series]:
        """A copy of the net with a load for each place, and what its tables hold in each slot."""
        net, series, first = deepcopy(self.net), {}, 0
        for kind in (kind for kind in LOADS if kind not in SETTABLE):
            for name in _WARD if kind.endswith("ward") else ["scaling"]:
                series[kind, name] = np.outer(net[kind][name].to_numpy(float), demand.shape)
        for kind in GENERATORS:
            scaling = net[kind].scaling.to_numpy(float)[:, None]
            series[kind, "scaling"] = scaling * demand.generation[first : first + len(scaling)]
            first += len(scaling)

        first = 0
        for kind in SETTABLE:
            stated = _stated_kva(net[kind], kind)
            kva, rows = stated[:, :, None] * demand.shape, demand.own - first
            here = (rows >= 0) & (rows < stated.shape[1])
            weights = np.abs(stated[:, rows[here], None])
            kva[:, rows[here]] = weights / weights.sum(0) * demand.own_kva[here]
            first += stated.shape[1]
            net[kind]["scaling"] = 1.0
            kva = np.concatenate([kva, self._add_places(net, kind, demand, names)], 1) / 1000
            for (p, q), mva in zip(_columns(kind), kva, strict=True):
                series[kind, p], series[kind, q] = mva.real, mva.imag
        return net, {key: values for key, values in series.items() if len(values)}

    def _add_places(self, net: Any, kind: str, demand: Demand, names: Sequence[str]) -> Phasors:
        """Add the places that belong in this table, and return their power, (phases, places, slots)."""
        from pandapower import create_asymmetric_load, create_loads

        legs = [self.wiring[node].legs(connection) for node, connection in demand.places]
        if kind == "load":
            whole = [place for place, own in enumerate(legs) if len(own) == 3]
            if whole:
                buses = [self.bus[demand.places[place].node] for place in whole]
                create_loads(net, buses, 0.0, name=[names[place] for place in whole])
            return demand.place_kva[None, whole]
        single = [place for place, own in enumerate(legs) if len(own) < 3]
        kva = np.zeros((3, len(single), len(demand.shape)), complex)
        for row, place in enumerate(single):
            (phase, back), bus = legs[place][0], self.bus[demand.places[place].node]
            create_asymmetric_load(net, bus, name=names[place], type="delta" if back else "wye")
            kva[2 if back - phase == 2 else phase - 1, row] = demand.place_kva[place]  # a delta's c is c to a
        return kva

    def replay_files(self, demand: Demand, names: Sequence[str], slot_minutes: float) -> dict[str, str]:
        from pandapower import to_json
        from pandapower.control import ConstControl
        from pandapower.timeseries import DFData
        from pandas import DataFrame

        with quietly("pandapower cannot write the time series"):
            net, series = self._loaded(demand, names)
            for (kind, name), column in series.items():
                rows, source = net[kind].index.tolist(), DFData(DataFrame(column.T))
                ConstControl(net, kind, name, rows, list(range(len(rows))), source, recycle=False)
                net[kind][name] = column[:, 0]
            # The mark comes first, where `report.folder` looks for it.
            marked = type(net)({"comment": f"Generated by spmds {__version__}.", **net})
            return {"timeseries.json": to_json(marked)}
