"""A broadcast as frames: the coefficients that the chargers lack, then the slots that have a price."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from spmds_core.charger.wire import ALPHA, ASSESS, EVERY_BUS, LOAD_PLACE, PASSES_SHIFT, WIDE
from spmds_py.engine.protocol import Broadcast, Question
from spmds_py.errors import InputError
from spmds_py.model.checks import Indices, Singles

from .frames import Prices, Run, Table

_TOP = 0xFFFF  # of a 16-bit value
_RUN_BYTES, _TABLE_BYTES = 14, 17  # without their values


class Price(NamedTuple):
    """A charger at bus j prices slot t at `load[t] + coefficients[j] @ rows[:, t]`."""

    load: Singles
    """(1, K) for all, or (nodes, K)."""
    rows: Singles
    coefficients: Singles
    mode: int
    step: float
    tau: float

    @classmethod
    def of(cls, broadcast: Broadcast) -> "Price":
        """A round's price: 16 bits, or float32 late in a run, where a long step magnifies any rounding."""
        step, mode = broadcast.step, WIDE * broadcast.wants_free
        size = step.stiffness
        if step.alpha is not None:
            size, mode = float(step.alpha[0]), mode | ALPHA
            if (step.alpha != size).any():
                raise InputError("solver alpha: a link broadcasts one step for all, so give one number")
        return cls(broadcast.load, broadcast.rows, broadcast.coefficients, mode, size, step.tau)

    def at(self, nodes: Indices | list[int]) -> "Price":
        """The same price, for a link whose buses 0, 1, 2... are these nodes."""
        load = self.load if len(self.load) == 1 else self.load[nodes]
        return self._replace(load=load, coefficients=self.coefficients[nodes])

    @classmethod
    def asking(cls, question: Question) -> "Price":
        """A proof's price. It is sent whole, since the proof is of these very numbers."""
        prices, mode = question.prices, ASSESS | WIDE | question.passes << PASSES_SHIFT
        return cls(prices.load, prices.rows, prices.coefficients, mode, question.wear, question.error)


def runs_of(place: int, row: Singles, wide: bool, spare: bool) -> list[Run]:
    """The slots of `row` that are not zero. A gap is kept where that is shorter than starting a new run."""
    used = row.nonzero()[0]
    apart = np.diff(used) > 1 + _RUN_BYTES // (4 if wide else 2)
    if spare:  # its price is of another size, and would take the others' digits
        apart |= used[1:] == len(row) - 1
    runs = []
    for part in np.split(used, apart.nonzero()[0] + 1) if len(used) else ():
        values = row[part[0] : part[-1] + 1]
        if wide:
            runs.append(Run(place, int(part[0]), 0.0, 1.0, values.astype("<f4").tobytes()))
        else:
            offset = float(values.min())
            scale = (float(values.max()) - offset) / _TOP
            steps = np.rint((values.astype(float) - offset) / (scale or 1))
            runs.append(Run(place, int(part[0]), offset, scale, steps.astype("<u2").tobytes()))
    return runs


class Pricer:
    """Mirrors each charger's table of `size` coefficients. A new row replaces the longest unused."""

    def __init__(self, nodes: int, size: int) -> None:
        self.table = 0
        """Its number on the wire."""
        self._values, self._places = np.zeros((nodes, size), "<f4"), dict[bytes, int]()

    def frames(
        self, price: Price, buses: Collection[int], stale: Collection[int], spare: bool, number: int
    ) -> tuple[list[Table], list[Prices]]:
        """For chargers on `buses`, of which the `stale` may lack the table. `number` names a new table."""
        if not buses:
            return [], []
        load, rows, coefficients, mode, step, tau = price
        priced, wide = np.flatnonzero(rows.any(1)), bool(mode & WIDE)
        tables, shared = list[Table](), list[Run]()
        if len(priced) > self._values.shape[1]:  # summed here as a charger would, to the same bits
            for row in priced:
                load = load + coefficients[:, row, None] * rows[row]
        elif len(priced):
            places, tables = self._look_up(coefficients[:, priced], buses, stale, number)
            for place, row in zip(places, priced, strict=True):
                shared += runs_of(place, rows[row], wide, spare)
        own = {EVERY_BUS: load[0]} if len(load) == 1 else {bus: load[bus] for bus in sorted(buses)}
        table = self.table if shared else 0
        return tables, [
            Prices(0, 0, bus, table, mode, step, tau, (*runs_of(LOAD_PLACE, values, wide, spare), *shared))
            for bus, values in own.items()
        ]

    def _look_up(
        self, coefficients: Singles, buses: Collection[int], stale: Collection[int], number: int
    ) -> tuple[list[int], list[Table]]:
        held, columns, new = self._places, [column.tobytes() for column in coefficients.T], []
        for column in columns:
            if column in held:
                held[column] = held.pop(column)  # the last in the dict is the last to be replaced
        for column in columns:
            if column not in held:
                full = len(held) == self._values.shape[1]
                held[column] = place = held.pop(next(iter(held))) if full else len(held)
                self._values[:, place] = np.frombuffer(column, np.float32)
                new.append(place)

        base, span, tables = self.table, range(min(buses), max(buses) + 1), []
        if new:
            self.table = number % _TOP + 1
        each = 4 * len(held)
        if len(stale) * (_TABLE_BYTES + each) >= len(span) * each or (new and not base):
            tables = [self._frame(0, span, range(len(held)))]
        else:
            tables = [self._frame(base, span, range(min(new), max(new) + 1))] if new else []
            tables += [self._frame(0, range(bus, bus + 1), range(len(held))) for bus in sorted(stale)]
        return [held[column] for column in columns], tables

    def _frame(self, base: int, buses: range, places: range) -> Table:
        values = self._values[buses.start : buses.stop, places.start : places.stop]
        return Table(base, self.table, buses.start, places.start, len(places), values.tobytes())
