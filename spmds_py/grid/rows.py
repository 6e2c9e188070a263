"""The few of a circuit's limits that matter, as rows of a matrix, and the room that the AC flow leaves them.

A circuit has thousands of gauges, and most move together or stay far from their limits. So a gauge gets a row
only once a flow has shown it past its limit or near it, and only if no worse one stands for it.

A voltage's row is its drop. A current is limited to a disc, and its row is the part that lies along the
cars' own current, between the ends of the disc's chord. Where the cars' currents differ in angle, as in a
neutral, it gets three rows, 60 degrees apart.

A car may ease a row that others add to, and the engine takes no bound below zero. So where that credit must
be withdrawn, a row gets a *twin* with only its positive entries.
"""

from typing import NamedTuple

import numpy as np

from spmds_py.model.checks import Flags, Floats, Indices
from spmds_py.model.circuit import Flow, Phasors

from .ac import AcGrid
from .network import Matrix
from .sensitivity import Sensitivity
from .state import LINE_TOLERANCE, VOLTAGE_TOLERANCE_PU
from .tree_rows import ON_COLLAPSE, Measured

_NEAR = 0.7  # of its room: a gauge that uses this much gets a row along with those that are past theirs
_PROBES = 12  # random loads, whose effects tell which gauges move together
_ALIKE = (0.98, 0.99999)  # cosines: rows are first sought that differ much, and then any that differ
_ROWS_A_TURN = 128  # or twice as many as there are; half that for those that are only near
_MOST_ENTRIES = 20_000_000
_ALIGNED = np.sin(np.radians(40))
_NOISE = 1e-6  # of a row's largest entry
_FAR = 10.0  # p.u.
_MOST_GEARING = 3  # times what a limit is passed by: more would take all the credit, and be timid
_THIRDS = np.exp(1j * np.pi / 3 * np.arange(3))


class Slack(NamedTuple):
    """(gauges, slots): how far each is within its limits. Negative where it is not."""

    low: Floats
    """Above the lowest voltage; for the voltages only."""
    high: Floats
    """Below the highest voltage, or the rating."""


def slack_of(grid: AcGrid, values: Phasors) -> Slack:
    size, voltages = np.abs(values), grid.circuit.gauges.voltages
    low = size[:voltages] - grid.v_min_pu
    np.subtract(grid.v_max_pu, size[:voltages], out=size[:voltages])
    np.subtract(1, size[voltages:], out=size[voltages:])
    return Slack(low, size)


class CircuitRows:
    """`most_kw` is all the chargers' power at each place."""

    def __init__(self, grid: AcGrid, most_kw: Floats) -> None:
        self.grid, self._most_kw, self._voltages = grid, most_kw, grid.circuit.gauges.voltages
        self.gauge: Indices = np.zeros(0, np.int32)
        self._axis: Phasors = np.zeros(0, complex)
        self._original: Indices = np.zeros(0, np.int32)
        """Each row's own number, or for a twin that of the row which it was made from."""
        self._overdrawn: Flags = np.zeros((0, grid.base.values.shape[1]), bool)
        """(rows, slots): where a flow has passed a limit although the row saw no net effect to cut."""
        self._largest: Floats = np.zeros(0)
        """Each row's largest entry, by which it is divided."""
        self._network = Matrix(np.zeros((0, len(most_kw))))
        self._base = np.nan_to_num(grid.base.values)
        self._base_slack = slack_of(grid, self._base)
        self._linear: Sensitivity | None = None
        self._marks: Phasors | None = None

    @property
    def controlled(self) -> bool:
        return self.grid.circuit.controlled

    @property
    def has_raw_start(self) -> bool:
        return self.grid.circuit.has_raw_start

    def measure(self, place_kw: Floats, raw_start: bool = False) -> Measured:
        """Run the flow, add the rows that it shows to matter, and give every row's slack."""
        flow = self.grid.flow(place_kw, raw_start)
        values, lost = flow.values, np.isnan(flow.values[0])
        if lost.any():
            values = values.copy()
            change = self.linear(flow, place_kw).response(place_kw[:, lost])
            values[:, lost] = self._base[:, lost] + change
        slack = slack_of(self.grid, values)
        if lost.any():
            drop = -(change * _unit(self.linear(flow, place_kw).values).conj()[:, None]).real[
                : self._voltages
            ]
            slack.low[:, lost] = np.minimum(self._base_slack.low[:, lost] - drop, -ON_COLLAPSE * drop)
        use = self._use(slack)
        if use.max() > 1:
            linear = self.linear(flow, place_kw)
            self._add(linear, self._chosen(linear, use), place_kw.sum(1))

        base_up = self._sides(self._base, self._base_slack)[0]
        base_up, up, down = self._with_twins(place_kw, base_up, *self._sides(values, slack))
        if self.controlled:  # the cars may move a tap that the base load leaves, so they need only do no harm
            up, base_up = up - np.minimum(base_up, 0), np.maximum(base_up, 0)
        unit = self._largest[:, None]
        return Measured(self._network, up / unit, down / unit, base_up / unit, self._tolerance / unit[:, 0])

    @property
    def _tolerance(self) -> Floats:
        return np.where(self._network.is_line, LINE_TOLERANCE, VOLTAGE_TOLERANCE_PU)

    @property
    def _is_twin(self) -> Flags:
        return self._original != np.arange(len(self._original))

    @property
    def node(self) -> Indices:
        """The bus that each row is named by."""
        return self.grid.circuit.gauges.node[self.gauge]

    def linear(self, flow: Flow, place_kw: Floats) -> Sensitivity:
        """Made once, in the slot with most charging."""
        if self._linear is None:
            volts = flow.volts[:, np.where(np.isnan(flow.volts[0]), -1, place_kw.sum(0)).argmax()]
            self._linear = Sensitivity(self.grid.circuit, self.grid.places, volts)
        return self._linear

    def _use(self, slack: Slack) -> Floats:
        """The most that each gauge uses of the room that the base load leaves it. Above 1, it needs a row.

        Where the base load alone is too low, that is any further drop. Where it is too high, cars may help.
        """
        base, least = self._base_slack, VOLTAGE_TOLERANCE_PU
        use = 1 - (slack.high / np.maximum(base.high, least)).min(1)
        low = ((base.low - slack.low) / np.maximum(base.low, least)).max(1)
        np.maximum(use[: len(low)], low, out=use[: len(low)])
        return use

    def _chosen(self, linear: Sensitivity, use: Floats) -> Indices:
        """The worst gauge, then the worst that does not move with it, and so on."""
        likely = self.grid.likely
        near = np.flatnonzero((use > _NEAR) & (likely | (use > use[likely].max())))
        near = near[np.argsort(-use[near], kind="stable")]
        if self._marks is None:
            probes = np.random.default_rng(0).standard_normal((len(self._most_kw), _PROBES))
            self._marks = linear.response(self._most_kw[:, None] * probes)
        marks = self._marks[near]
        is_voltage = near < self._voltages
        marks[is_voltage] = (marks[is_voltage] * _unit(linear.values[near[is_voltage], None]).conj()).real
        size = np.linalg.norm(marks, axis=1)
        moves = size > 0.1 * VOLTAGE_TOLERANCE_PU
        near, marks, is_voltage = near[moves], marks[moves] / size[moves, None], is_voltage[moves]

        most = min(
            max(_ROWS_A_TURN, 2 * len(self.gauge)), _MOST_ENTRIES // len(self._most_kw) - len(self.gauge)
        )
        new: Flags = np.zeros(len(near), bool)
        posed, past = np.isin(near, self.gauge), use[near] > 1
        for among, alike in ((past, _ALIKE[0]), (past, _ALIKE[1]), (np.ones_like(past), _ALIKE[1])):
            left = np.flatnonzero(among)
            while left.size and np.count_nonzero(new) < (
                most if among is past else min(most, _ROWS_A_TURN // 2)
            ):
                first = left[0]
                new[first] = not posed[first]
                unlike = np.abs(marks[left] @ marks[first].conj()) < alike
                left = left[unlike | (is_voltage[left] != is_voltage[first])]
        return near[new].astype(np.int32)

    def _add(self, linear: Sensitivity, gauges: Indices, energy: Floats) -> None:
        if not len(gauges):
            return
        is_voltage, weight = gauges < self._voltages, energy + 1e-9 * self._most_kw
        own, axis, entries = along_axes(linear.rows(gauges), is_voltage, linear.values[gauges], weight)
        self._append(gauges[own], axis, entries, len(self.gauge) + np.arange(len(own), dtype=np.int32))

    def _append(self, gauge: Indices, axis: Phasors, entries: Floats, original: Indices) -> None:
        largest = np.abs(entries).max(1)
        self.gauge, self._axis = np.append(self.gauge, gauge), np.append(self._axis, axis)
        self._original, self._largest = np.append(self._original, original), np.append(self._largest, largest)
        self._overdrawn = np.pad(self._overdrawn, ((0, len(gauge)), (0, 0)))
        entries = np.vstack([self._network.entries, entries / largest[:, None]])
        self._network = Matrix(entries, self.gauge >= self._voltages)

    def _with_twins(
        self, place_kw: Floats, base_up: Floats, up: Floats, down: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Add the twins that are wanted, and give these three for every row.

        Where the base load is already too low, a car may not charge on the credit of one that lifts it. Where
        the credit has proved less than the row says, the twin holds the limit. Elsewhere it holds nothing.
        """
        network, unit = self._network, self._largest[:, None]
        passed = (base_up >= 0) & (up < -self._tolerance[:, None])
        self._overdrawn |= passed & (unit * network.apply(place_kw) + up < 0)
        barred = (base_up < 0) & ~network.is_line[:, None] & (not self.controlled)
        wanted = np.count_nonzero(barred | self._overdrawn, axis=1)
        wanted[self._original[self._is_twin]] = 0
        rows = np.flatnonzero(wanted).astype(np.int32)
        rows = rows[(network.entries[rows] < 0).any(1) & (network.entries[rows] > 0).any(1)]
        if len(rows):
            entries = np.maximum(network.entries[rows], 0) * unit[rows]
            self._append(self.gauge[rows], self._axis[rows], entries, rows)
        of, twin = self._original, self._is_twin[:, None]
        held, otherwise = ~twin | self._overdrawn[of], np.where(barred[of], -_FAR, _FAR)
        base_up, up = np.where(held, base_up[of], otherwise), np.where(held, up[of], otherwise)
        # A car that is cut takes its credit with it, so only a share of each cut is gained.
        if (cut := twin & held & (up < 0) & (base_up >= 0)).any():
            adding = self._largest[:, None] * self._network.apply(place_kw)
            up[cut] *= np.clip(adding[cut] / (base_up - up)[cut], 1, _MOST_GEARING)
        return base_up, up, np.where(twin, _FAR, down[of])

    def _sides(self, values: Phasors, slack: Slack) -> tuple[Floats, Floats]:
        """How much more, and how much less, each row's effect could be, in its gauge's unit."""
        turned, is_voltage = values[self.gauge] * self._axis.conj()[:, None], self.gauge < self._voltages
        has_others = np.bincount(self.gauge, ~self._is_twin, minlength=1)[self.gauge, None] > 1
        left_to_others = has_others & (np.abs(turned.imag) > 0.501 * np.abs(turned))
        reach = np.where(left_to_others, 1, np.sqrt(np.maximum(1 - turned.imag**2, 0)))
        up, down = reach - turned.real, reach + turned.real
        up[is_voltage], down[is_voltage] = (side[self.gauge[is_voltage]] for side in slack)
        return up, down


def along_axes(
    rows: Phasors, is_voltage: Flags, values: Phasors, weight: Floats
) -> tuple[Indices, Phasors, Floats]:
    """Real rows from gauges' complex ones: for each its gauge, its axis and its entries. None is all zero."""
    lead = rows[np.arange(len(rows)), np.abs(rows).argmax(1)]
    axis = _unit(np.sqrt((rows * _unit(rows)) @ weight))  # their mean angle, whichever way each flows
    axis *= np.where((lead * axis.conj()).real < 0, -1, 1)
    axis[is_voltage] = -_unit(values[is_voltage])
    spread = ~is_voltage & (np.abs((rows * axis.conj()[:, None]).imag).max(1) > _ALIGNED * np.abs(lead))
    own, third = np.nonzero(np.c_[np.ones(len(rows), bool), spread, spread])
    axis = axis[own] * _THIRDS[third]
    entries = (rows[own] * axis.conj()[:, None]).real
    entries[np.abs(entries) < _NOISE * np.abs(lead[own, None])] = 0
    kept = entries.any(1)
    return own[kept].astype(np.int32), axis[kept], entries[kept]


def _unit(phasors: Phasors) -> Phasors:
    size = np.abs(phasors)
    return np.divide(phasors, size, out=np.ones_like(phasors), where=size > 0)
