"""Whether a schedule meets the grid's limits, in words, and by which power flow."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from spmds_py.grid.state import State
from spmds_py.words import counted, some

from .times import ranges

if TYPE_CHECKING:
    from .result import Result

_BREACHES = {
    "low": "the {}voltage is too low",
    "high": "the {}voltage is too high",
    "full": "a line is over its {}limit",
}


def flow_name(result: "Result") -> str:
    """The AC flow that the limits are stated on, or nothing if they are stated on the linear model."""
    imported = result.scenario.feeder.imported
    if result.scenario.places is None:
        return ""
    return f"{imported.circuit.tool}'s own AC flow" if imported else "the three-phase AC flow"


def ac_disagreement(result: "Result") -> str:
    """What the AC flow breaks that the linear model does not, or nothing."""
    feeder, ac = result.scenario.feeder, result.ac
    if not ac.unmet(feeder):
        return ""
    if result.min_ac_voltage_pu is None:
        return "it has no solution" * (result.scenario.places is None)
    words = {
        "low": f"the voltage falls to {result.min_ac_voltage_pu:.5f} p.u.",
        "high": f"the voltage rises to {result.max_ac_voltage_pu:.5f} p.u.",
        "full": f"a line is at {ac.most_loading or 0:.2%} of its limit",
    }
    stated, found = result.stated.excess(feeder), ac.excess(feeder)
    return " and ".join(words[kind] for kind in words if found[kind].max() > 0 >= stated[kind].max())


def verdict(result: "Result") -> str:
    if not result.limits_met:
        return "NOT MET: " + ", ".join(result.unmet)
    if disagreement := ac_disagreement(result):
        return f"the AC flow disagrees: {disagreement}; met in the linear model only (see --tighten-ac)"
    return f"all met, in {flow}" if (flow := flow_name(result)) else "all met"


def breaches(result: "Result") -> Iterator[tuple[str, str]]:
    """When and where this schedule breaks a limit."""
    states: dict[str, State] = {"": result.stated} if set(result.unmet) & {"voltage", "line"} else {}
    if any(limit.startswith("AC ") for limit in result.unmet):
        states["AC "] = result.ac
    for model, state in states.items():
        for kind, excess in state.excess(result.scenario.feeder).items():
            if (broken := excess > 0).any():
                times = some(ranges(result.scenario.horizon, excess.max(0) > 0))
                buses = counted(int(broken.any(1).sum()), "bus", "buses")
                worst = result.scenario.feeder.buses[excess.max(1).argmax()]
                yield "Broken", f"{_BREACHES[kind].format(model)} from {times} ({buses}, worst at '{worst}')"


def extremes(result: "Result") -> Iterator[tuple[str, str]]:
    """The lowest and highest voltage, and the fullest line."""
    feeder, labels, ac = result.scenario.feeder, result.scenario.horizon.labels, result.ac
    by_phase, lowest = result.scenario.places is not None, result.min_ac_voltage_pu

    def where(values: np.ndarray, extreme: int) -> str:
        node, slot = np.unravel_index(np.nanargmax(values if extreme else -values), values.shape)
        if ac.phases_pu is None or np.isnan(phases := ac.phases_pu[extreme, :, slot]).all():
            return f"bus {feeder.buses[node]}, {labels[slot]}"
        phase = 1 + np.nanargmax(phases if extreme else -phases)
        return f"bus {feeder.buses[node]}, phase {phase}, {labels[slot]}"

    words = (
        f"lowest {result.min_voltage_pu:.5f} p.u. ({where(result.voltage_pu, 0)}), limit {feeder.v_min_pu:g}"
    )
    if lowest is None:
        words += "; the AC flow has no solution"
    yield "Voltage", words if by_phase or lowest is None else f"{words}; the AC flow gives {lowest:.5f}"
    if (highest := result.max_ac_voltage_pu) is not None and (by_phase or highest > feeder.source_pu + 1e-4):
        flow = "" if by_phase else " in the AC flow"
        yield (
            "Voltage",
            f"highest {highest:.5f} p.u.{flow} ({where(ac.highest_pu, 1)}), limit {feeder.v_max_pu:g}",
        )
    if result.max_line_loading is not None:
        words = f"at most {result.max_line_loading:.2%} of a limit"
        if by_phase:
            words += f" ({ac.fullest})"
        elif ac.most_loading is not None:
            words += f"; the AC flow gives {ac.most_loading:.2%}"
        yield "Lines", words
