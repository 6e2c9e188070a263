"""Which of a bus's conductors a car is connected to.

A connection is written as its phases: `1` from phase 1 to the neutral, `12` from line to line, and `123` for
equal power on all three. `1+2` is equal power from each of two phases to the neutral.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from spmds_py.errors import InputError, RowError

ALL_PHASES = "123"
SINGLE_PHASE_KW = 7.4
"""The largest car that takes one phase when none is given: 32 A at 230 V."""
_AS_DIGITS = str.maketrans("ABC", "123")
_PAIRS = ("12", "23", "13")


class Wiring(NamedTuple):
    """What a bus offers a car."""

    phases: str = ALL_PHASES
    customers: tuple[str, ...] = ()
    """The single-phase connections of its loads, one for each that a load has."""
    earthed: bool = True
    """Without an earth, as behind a delta winding, a load can only go from line to line."""
    split: bool = False
    """Its two phases are the halves of a centre-tapped winding, and chargers take both."""

    @property
    def whole(self) -> str:
        """The connection that takes all its phases."""
        wye = len(self.phases) == 2 and self.earthed and not self.split
        return "+".join(self.phases) if wye else self.phases

    @property
    def singles(self) -> tuple[str, ...]:
        """The connections that a small car may get."""
        if self.split:
            return (self.phases,)
        pairs = tuple(pair for pair in _PAIRS if set(pair) <= set(self.phases))
        return self.customers or (tuple(self.phases) if self.earthed else pairs)

    def legs(self, connection: str) -> list[tuple[int, int]]:
        """The pairs of conductors that share a load's power equally. 0 is the neutral."""
        if connection in _PAIRS or (connection == ALL_PHASES and not self.earthed):
            return [(int(pair[0]), int(pair[1])) for pair in _PAIRS if set(pair) <= set(connection)]
        return [(int(phase), 0) for phase in connection.replace("+", "")]


class Place(NamedTuple):
    """Where power is drawn. Cars at one place have the same effect on every limit."""

    node: int
    connection: str


def spelled(phase: object) -> str:
    """A connection as people write it (`A`, `L1`, `L1-N`, `L1-L2`, `abc`, 2.0), or "" if none is given.

    >>> [spelled(phase) for phase in ("A", "L3-N", "L3-L1", "a b c", 2.0, "3-phase", None)]
    ['1', '3', '13', '123', '2', '123', '']
    """
    text = "" if phase is None or phase != phase else str(phase).strip().upper().removesuffix(".0")
    if count := re.fullmatch(r"([123]|SINGLE|TWO|THREE)[\s_-]*(P|PH|PHASES?|~)", text):
        if count[1] in ("3", "THREE"):
            return ALL_PHASES
        raise InputError(f"{phase!r} says how many phases, not which; write 1, 2, 3, a pair, or nothing")
    digits = re.sub(r"PHASE|[LN\s,;./+_-]", "", text).translate(_AS_DIGITS)
    if text and not (digits and set(digits) <= set(ALL_PHASES) and len(set(digits)) == len(digits)):
        raise InputError(f"{phase!r} is not a phase; write 1, 2, 3, a pair such as 12, or 123")
    return "".join(sorted(digits))


def checked_phases(phases: Sequence[object], count: int) -> tuple[str, ...]:
    if isinstance(phases, str) or len(phases) != count:
        raise InputError(f"fleet phase: expected one for each of the {count:,} cars")
    known: dict[object, str] = {}
    for row, phase in enumerate(phases):
        try:
            known[phase] = known.get(phase) or spelled(phase)
        except InputError as error:
            raise RowError("fleet", row, "phase", str(error)) from None
    return tuple(known.get(phase, "") for phase in phases)


def connect(
    wiring: Sequence[Wiring], nodes: list[int], given: Sequence[str], max_kw: list[float], owners: list[int]
) -> tuple[str, ...]:
    """Each car's connection. Small cars that name none take a bus's customers in turn.

    Each bus starts one further on than the last, so that a street with a car a house is not all on phase 1.
    `owners` tells which entries are stays of the same car, which keeps its phase.
    """
    turn: Counter[int] = Counter()
    chosen: dict[tuple[int, int], str] = {}
    connections = []
    for row, (node, phase, kw, owner) in enumerate(zip(nodes, given, max_kw, owners, strict=True)):
        bus = wiring[node]
        if not (set(phase) <= set(bus.phases) and bus.singles):
            cause = f"its bus has {'only phase ' + ', '.join(bus.phases) if bus.singles else 'no live phase'}"
            raise RowError("fleet", row, "phase" if phase else "bus", cause)
        if len(phase) == 1 and not bus.earthed:
            cause = f"its bus has no earth or neutral, so a car needs two phases, such as {bus.singles[0]}"
            raise RowError("fleet", row, "phase", cause)
        if not phase and kw <= SINGLE_PHASE_KW and (owner, node) not in chosen:
            turn[node] = turn.get(node, len(turn) - 1) + 1
            chosen[owner, node] = bus.singles[turn[node] % len(bus.singles)]
        connections.append(phase or chosen.get((owner, node), bus.whole))
    return tuple(connections)
