"""The controller's end of planning. It makes frames and takes frames, and has no I/O or clock.

A plan goes: `open`, `ask(CENSUS)`, `ask(LOAD)`, and then in each round `prices` and `ask(LOAD)`. Every frame
that comes back goes to `hear`. The sums are of whatever has been heard, so nobody need be waited for.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple

import numpy as np

from spmds_core.charger.wire import AFRESH, EVEN, MISSED_PRICES, MISSED_TABLE, ODD, Kind
from spmds_py.model.checks import Floats, Singles

from .frames import Ask, Figures, Frame, Load, Prices
from .nibbles import REACH, STEPS_KW, changed, unpack
from .pricing import Price, Pricer


class Plan(NamedTuple):
    """A horizon. Its times are the site's, in ms."""

    start: int
    slot_ms: int
    slots: int
    elapsed_ms: int = 0
    """How much of the first slot has gone. Loads are still means over a whole slot."""
    rho: float = 1.0
    spare: bool = False
    """Whether the last of the slots is not a time, but takes the energy that a car goes without."""


@dataclass
class Member:
    """What the controller holds of one charger, or of one concentrator."""

    bus: int
    load_kw: Singles
    code: int = AFRESH
    step_kw: float = np.inf
    """Of its last LOAD. No slot was off by more than about half of this."""
    asked: int | None = None
    """The ASK that it has yet to answer."""
    flags: int = MISSED_PRICES | MISSED_TABLE
    """Those of its last reply."""
    figures: dict[int, Figures] = field(default_factory=dict)
    """Its last reply of each other kind."""


class Collector:
    """Plans with the members of one link, each of which has room for `max_rows` coefficients.

    `number` must be past any that an earlier controller used, as the site time in ms is.
    """

    def __init__(self, nodes: int, max_rows: int, number: int = 0) -> None:
        self.nodes, self.members, self._pricer = nodes, dict[int, Member](), Pricer(nodes, max_rows)
        self.plan, self.plan_number, self.table = Plan(0, 1, 1), 0, 0
        self._number, self._prices, self._what = number, 0, Kind.LOAD

    def join(self, address: int, bus: int) -> None:
        """Count this charger from now on. Call it again when it has rebooted or has a new car."""
        self.members[address] = Member(bus, np.zeros(self.plan.slots, np.float32))

    def leave(self, address: int) -> None:
        self.members.pop(address, None)

    def open(self, plan: Plan, number: int | None = None) -> None:
        """Start a plan. Agents slide their schedules to it, and take off the energy that they metered."""
        self.plan, self.plan_number = plan, self.next_number() & 0xFFFF if number is None else number
        for address, member in self.members.items():
            self.join(address, member.bus)
            self.members[address].flags = member.flags

    def next_number(self) -> int:
        self._number += 1
        return self._number

    def prices(self, price: Price) -> list[Frame]:
        """The frames of one round. They may be sent more than once."""
        members = self.members.values()
        buses, stale = (
            {each.bus for each in members},
            {each.bus for each in members if each.flags & MISSED_TABLE},
        )
        tables, round_ = self._pricer.frames(price, buses, stale, self.plan.spare, self._number)
        self.table = self._pricer.table
        return [*tables, *self.numbered(round_)]

    def numbered(self, round_: Iterable[Prices]) -> list[Prices]:
        """The PRICES of one round, as they are to be sent. Each charger takes one, however often it comes."""
        self._prices = self.next_number()
        return [prices._replace(number=self._prices, plan=self.plan_number) for prices in round_]

    def ask(self, what: Kind, who: Iterable[int] | None = None, again: bool = False) -> Ask:
        """Ask `who` (by default everyone) for a reply. With `again`, only those that are `missing`."""
        asked = self.missing if again else sorted(self.members if who is None else who)
        number, self._what, first = self.next_number(), what, asked[0] if asked else 0
        codes = bytearray((asked[-1] - first) // 4 + 1 if asked else 0)
        for member in self.members.values():
            member.asked = None
        for address in asked:
            member = self.members[address]
            member.asked = number & 0xFFFF
            codes[(address - first) // 4] |= member.code << (address - first) % 4 * 2
        start, slot_ms, slots, elapsed_ms, rho, spare = self.plan
        horizon = self.plan_number, start, slot_ms, elapsed_ms, slots, int(spare), rho
        return Ask(number, what, self._prices & 0xFFFF, self.table, *horizon, first, bytes(codes))

    @property
    def missing(self) -> list[int]:
        """Those that have not answered the last ASK."""
        return sorted(address for address, member in self.members.items() if member.asked is not None)

    @property
    def behind(self) -> list[int]:
        """Those that, when they last answered, had not taken the latest prices."""
        return sorted(address for address, member in self.members.items() if member.flags & MISSED_PRICES)

    def hear(self, frame: Frame) -> None:
        """Take a reply to the last ASK. Anything else is ignored: a repeat, a late reply, another kind."""
        if not isinstance(frame, Load | Figures):
            return
        member = self.members.get(frame.address)
        kind = Kind.LOAD if isinstance(frame, Load) else frame.kind
        if member is None or member.asked != frame.ask or kind != self._what:
            return
        if isinstance(frame, Load):
            nibbles = unpack(frame.skip, frame.nibbles, self.plan.slots)
            member.load_kw, member.step_kw = (
                changed(member.load_kw, frame.step, nibbles),
                STEPS_KW[frame.step],
            )
            member.code = EVEN if member.code == ODD else ODD
        elif isfinite(frame.first) and isfinite(frame.second) and min(frame.first, frame.second) >= 0:
            member.figures[kind] = frame
        else:
            return
        member.asked, member.flags = None, frame.flags

    def load_kw(self) -> Floats:
        """The planned load, (nodes, slots)."""
        load = np.zeros((self.nodes, self.plan.slots))
        for member in self.members.values():
            load[member.bus] += member.load_kw
        return load

    def error_kw(self) -> Floats:
        """By each bus's last PROOF frames, no slot of its `load_kw` is off by more than this."""
        error = np.zeros(self.nodes)
        for bus, figures in self._figures(Kind.PROOF):
            error[bus] += REACH * STEPS_KW[figures.skip]
        return error

    def schedule_kw(self, address: int) -> Singles:
        return self.members[address].load_kw

    def sums(self, kind: Kind) -> Floats:
        """The two figures of CENSUS, WEIGHTS or PROOF, each summed by bus: (2, nodes)."""
        sums = np.zeros((self.nodes, 2))
        for bus, figures in self._figures(kind):
            sums[bus] += figures.first, figures.second
        return sums.T

    def power_kw(self, kind: Kind) -> Floats:
        """The power that is plugged in (CENSUS) or is off its bounds (WEIGHTS), (nodes, slots)."""
        power = np.zeros((self.nodes, self.plan.slots))
        for bus, figures in self._figures(kind):
            power[bus] += unpack(figures.skip, figures.nibbles, self.plan.slots) / 15 * figures.first
        return power

    def _figures(self, kind: Kind) -> list[tuple[int, Figures]]:
        return [
            (member.bus, member.figures[kind]) for member in self.members.values() if kind in member.figures
        ]
