"""Limits for a controller that grants power phase by phase, and cannot run an AC flow before each grant.

Any car may stop at any moment, so no row gives credit for load that eases it. Every limit that the cars could
pass has a row. The room is then cut until random loads on the edge of all the rows hold in the AC flow.
"""

import numpy as np

from spmds_py.model import Scenario
from spmds_py.model.checks import Flags, Floats, Indices

from .ac import AcGrid
from .network import Matrix
from .rows import along_axes, slack_of
from .sensitivity import Sensitivity
from .state import LINE_TOLERANCE, VOLTAGE_TOLERANCE_PU
from .tree_rows import Limits

_BEYOND_LINEAR = 1.5  # times its linear effect: a limit that is further off than this needs no row
_MARGIN_PU, _MARGIN = 2e-4, 2e-3  # kept free of the voltage's room, and of a rating
_TAP_PU = 0.00625  # more, where a regulator may stand a step from where the base load has it
_ASKEW = 0.01
_TRIALS = 3
_OVERCUT = 1.5  # times what a trial passed a limit by, since other loads may pass it by more
_STEPS = 500  # rows that agree to one part in so many are merged


def safe_limits(scenario: Scenario) -> Limits:
    grid = AcGrid.of(scenario)
    most_kw = np.bincount(scenario.place, scenario.fleet.max_kw).astype(float)
    entries, room, is_line = _rows(scenario, grid, most_kw)
    margin = np.where(is_line, _MARGIN, _MARGIN_PU + _TAP_PU * grid.circuit.controlled)[:, None]
    room = np.where(room > 0, np.maximum(room - margin, 0), room)
    base, voltages = slack_of(grid, np.nan_to_num(grid.base.values)), grid.circuit.gauges.voltages
    for trial in range(_TRIALS if len(entries) else 0):
        values = grid.flow(_on_the_edge(entries, room, most_kw, trial)).values
        lost = np.isnan(values[0]) & ~np.isnan(grid.base.values[0])
        low, high = (
            np.where(was > 0, -now, 0) for was, now in zip(base, slack_of(grid, values), strict=True)
        )
        past = [np.fmax.reduce(part, None, initial=0) for part in (low, high[:voltages], high[voltages:])]
        if trial and not (lost.any() or any(past)):
            break
        cut = room / (1 + lost.any()) - _OVERCUT * np.where(is_line, past[2], max(past[:2]))[:, None]
        room = np.where(room > 0, np.maximum(cut, 0), room)
    largest = entries.max(1, initial=0)
    tolerance = np.where(is_line, LINE_TOLERANCE, VOLTAGE_TOLERANCE_PU) / largest
    return Limits(Matrix(entries / largest[:, None], is_line), room / largest[:, None], None, tolerance)


def _rows(scenario: Scenario, grid: AcGrid, most_kw: Floats) -> tuple[Floats, Floats, Flags]:
    """Entries, room, and which are ratings."""
    voltages, base = grid.circuit.gauges.voltages, np.nan_to_num(grid.base.values)
    linear = Sensitivity(grid.circuit, grid.places, grid.base.volts[:, scenario.total_base_kw.argmax()])
    slack = slack_of(grid, base)
    connections = np.array([place.connection for place in grid.places])
    reach = np.abs(linear.response(most_kw[:, None] * (connections[:, None] == np.unique(connections)))).sum(
        1
    )
    least = slack.high.min(1)
    least[:voltages] = np.minimum(least[:voltages], slack.low.min(1))
    gauges = np.flatnonzero((_BEYOND_LINEAR * reach > least) & grid.likely).astype(np.int32)
    if not len(gauges):
        return np.zeros((0, len(most_kw))), np.zeros((0, base.shape[1])), np.zeros(0, bool)

    rows = linear.rows(gauges)
    own, axis, entries = along_axes(rows, gauges < voltages, linear.values[gauges], most_kw)
    gauge: Indices = gauges[own]
    turned, is_line = base[gauge] * axis.conj()[:, None], gauge >= voltages
    hexagon = np.bincount(own)[own, None] > 1  # three rows' chords, inside the disc
    half = np.where(hexagon, np.sqrt(3) / 2, np.sqrt(np.maximum(1 - turned.imag**2, 0)))
    up, down = half - turned.real, half + turned.real
    # Currents that differ in angle, but too little for three rows, are taken to add up in full.
    size = np.abs(rows[own])
    askew = is_line & ~hexagon[:, 0] & ((size - np.abs(entries)).max(1) > _ASKEW * size.max(1))
    entries[askew] = (size * np.sign(entries))[askew]
    up[askew] = down[askew] = slack.high[gauge[askew]]
    up[~is_line], down[~is_line] = (side[gauge[~is_line]] for side in slack)

    # A load of constant power draws more current as its voltage falls: the cars, and the base load too.
    was, at = np.abs(base[:voltages]), grid.circuit.gauges.node[:voltages]
    lowest = np.maximum(was.min(1) - _BEYOND_LINEAR * reach[:voltages], grid.v_min_pu)
    rise = np.ones(len(grid.circuit.wiring))
    np.maximum.at(rise, at, np.abs(linear.values[:voltages]) / lowest)
    entries *= rise[[place.node for place in grid.places]]
    more = np.maximum((was / lowest[:, None])[grid.likely[:voltages]].max(0) - 1, 0)
    used = np.where(is_line[:, None], np.abs(base[gauge]), was.max(0) - np.abs(base[gauge]))
    up = np.where(up > 0, np.maximum(up - more * used, 0), up)
    entries, room = np.maximum(np.vstack([entries, -entries]), 0), np.vstack([up, down])
    kept = _BEYOND_LINEAR * (entries @ most_kw) > np.maximum(room.min(1), VOLTAGE_TOLERANCE_PU)
    return _merged(entries[kept], room[kept], np.tile(is_line, 2)[kept])


def _merged(entries: Floats, room: Floats, is_line: Flags) -> tuple[Floats, Floats, Flags]:
    """One row for all that are nearly in proportion, such as lines in series. It is the worst of them."""
    largest = entries.max(1, keepdims=True, initial=0)
    shapes = np.c_[np.round(_STEPS * entries / largest), is_line].astype(np.int16)
    groups: dict[bytes, list[int]] = {}
    for row, shape in enumerate(shapes):
        groups.setdefault(shape.tobytes(), []).append(row)
    for rows in groups.values():
        to_first = largest[rows[0]] / largest[rows]
        entries[rows[0]], room[rows[0]] = (entries[rows] * to_first).max(0), (room[rows] * to_first).min(0)
    first = [rows[0] for rows in groups.values()]
    return entries[first], room[first], is_line[first]


def _on_the_edge(entries: Floats, room: Floats, most_kw: Floats, seed: int) -> Floats:
    """Each slot aims at one row, more often at a tight one. The places that add to it take all that they may,
    the weightier mostly first. The others stay off, since in truth they may be easing it."""
    slots, random = room.shape[1], np.random.default_rng(seed)
    chance = np.minimum((entries @ most_kw) / np.maximum(room.mean(1), _MARGIN), 3) ** 4
    aimed = entries[random.choice(len(entries), slots, p=chance / chance.sum())].T
    aimed = aimed * (aimed >= random.choice([0, 0.3], slots) * aimed.max(0))
    order = np.argsort(-random.random(aimed.shape) * aimed ** random.integers(0, 3, slots), axis=0)
    left, kw, columns = np.maximum(room.T, 0), np.zeros(order.shape), np.ascontiguousarray(entries.T)
    for places in order:
        own, cells = columns[places], (places, np.arange(slots))
        allowed = np.divide(left, own, out=np.full(own.shape, np.inf), where=own > 0).min(1)
        kw[cells] = taken = np.clip(allowed, 0, most_kw[places] * (aimed[cells] > 0))
        left -= own * taken[:, None]
    return kw
