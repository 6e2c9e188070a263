"""The controller's end of planning. It makes frames and takes frames, and has no I/O or clock.

A plan goes: `open`, `ask(CENSUS)`, `ask(LOAD)`, and then in each round `prices` and `ask(LOAD)`. Every frame
that comes back goes to `hear`. The sums are of whatever has been heard, so nobody need be waited for.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple

import numpy as np

from spmds_core.charger.wire import AFRESH, ASSESS, EVEN, MISSED_PRICES, MISSED_TABLE, ODD, Kind
from spmds_py.model.checks import Floats, Singles

from .frames import Ask, Figures, Frame, Load, Prices
from .pricing import Price, Pricer
from .symbols import STEPS_KW, changed, reach, unpack

BITS = 4
"""Of each slot in a reply, unless an ASK says otherwise."""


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
    asked: int | None = None
    """The ASK that it has yet to answer."""
    flags: int = MISSED_PRICES | MISSED_TABLE
    """Those of its last reply."""
    error_kw: float = np.inf
    """No slot of `load_kw` is off by more, by its last LOAD or PROOF since the last prices."""
    figures: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Those of its last reply of each other kind."""
    power_kw: dict[int, Floats] = field(default_factory=dict)


class Collector:
    """Plans with the members of one link, each of which has room for `max_rows` coefficients.

    `number` must be past any that an earlier controller used, as the site time in ms is.
    """

    def __init__(self, nodes: int, max_rows: int, number: int = 0) -> None:
        self.nodes, self.members, self._pricer = nodes, dict[int, Member](), Pricer(nodes, max_rows)
        self.plan, self.plan_number, self.table = Plan(0, 1, 1), 0, 0
        self._number, self._prices, self._what = number, 0, Kind.LOAD
        self._bits: dict[int, int] = {}
        self._round: list[Prices] = []
        self._price: Price | None = None

    def join(self, address: int, bus: int) -> None:
        """Count this charger from now on. Call it again when it has rebooted or has a new car."""
        known = self.members.get(address)  # whose last load is the best guess until it sends another
        self.members[address] = Member(bus, known.load_kw if known else np.zeros(self.plan.slots, np.float32))

    def leave(self, address: int) -> None:
        self.members.pop(address, None)

    def open(self, plan: Plan, number: int | None = None) -> None:
        """Start a plan. Agents slide their schedules to it, and take off the energy that they metered."""
        self.plan, self.plan_number = plan, self.next_number() & 0xFFFF if number is None else number
        for address, member in self.members.items():
            self.members[address] = Member(member.bus, np.zeros(plan.slots, np.float32), flags=member.flags)

    def next_number(self) -> int:
        self._number += 1
        return self._number

    def prices(self, price: Price) -> list[Frame]:
        """The frames of one round. They may be sent more than once before the next ASK."""
        members = self.members.values()
        buses = {each.bus for each in members}
        stale = {each.bus for each in members if each.flags & MISSED_TABLE}
        tables, round_ = self._pricer.frames(price, buses, stale, self.plan.spare, self._number)
        frames: list[Frame] = [*tables, *self.numbered(round_)]
        self.table, self._price = self._pricer.table, price
        return frames

    def repeat(self) -> list[Frame]:
        """The last round under a new number. It suits a proof, which moves nothing if it is taken twice."""
        return [*self.numbered(self._round)] if self._price is None else self.prices(self._price)

    def numbered(self, round_: Iterable[Prices]) -> list[Prices]:
        """The PRICES of one round, as they are to be sent. Each charger takes one, however often it comes."""
        self._prices = self.next_number()
        self._round = [prices._replace(number=self._prices, plan=self.plan_number) for prices in round_]
        if self._round and not self._round[0].mode & ASSESS:
            for member in self.members.values():
                member.error_kw = np.inf
        return self._round

    def ask(self, what: Kind, who: Iterable[int] | None = None, again: bool = False, bits: int = BITS) -> Ask:
        """Ask `who` (by default everyone) for a reply of `bits` a slot. With `again`, those `missing`."""
        asked = self.missing if again else sorted(self.members if who is None else who)
        number, self._what, first = self.next_number(), what, asked[0] if asked else 0
        self._bits[what] = bits
        codes = bytearray((asked[-1] - first) // 4 + 1 if asked else 0)
        for member in self.members.values():
            member.asked = None
        for address in asked:
            member = self.members[address]
            member.asked = number & 0xFF
            codes[(address - first) // 4] |= member.code << (address - first) % 4 * 2
        start, slot_ms, slots, elapsed_ms, rho, spare = self.plan
        horizon = self.plan_number, start, slot_ms, elapsed_ms, slots, int(spare), rho
        return Ask(number, what, bits, self._prices & 0xFFFF, self.table, *horizon, first, bytes(codes))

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
        bits = self._bits[kind]
        symbols = unpack(frame.skip, frame.symbols, bits, self.plan.slots)
        if isinstance(frame, Load):
            heard = 0 * member.load_kw if member.code == AFRESH else member.load_kw
            member.load_kw = changed(heard, frame.step, symbols, bits)
            member.error_kw = float(STEPS_KW[frame.step]) / 2
            member.code = EVEN if member.code == ODD else ODD
        elif isfinite(frame.first) and isfinite(frame.second) and min(frame.first, frame.second) >= 0:
            member.figures[kind] = frame.first, frame.second
            if kind == Kind.PROOF:
                member.error_kw = reach(bits) * float(STEPS_KW[frame.skip])
            else:
                member.power_kw[kind] = symbols * (frame.first / (2**bits - 1))
        else:
            return
        member.asked, member.flags = None, frame.flags

    def load_kw(self) -> Floats:
        """The planned load, (nodes, slots)."""
        load = np.zeros((self.nodes, self.plan.slots))
        for member in self.members.values():
            load[member.bus] += member.load_kw
        return load

    def schedule_kw(self, address: int) -> Singles:
        return self.members[address].load_kw

    def sums(self, kind: Kind) -> Floats:
        """The two figures of CENSUS, WEIGHTS or PROOF, each summed by bus: (2, nodes)."""
        sums = np.zeros((self.nodes, 2))
        for member in self.members.values():
            sums[member.bus] += member.figures.get(kind, 0)
        return sums.T

    def power_kw(self, kind: Kind) -> Floats:
        """The power that is plugged in (CENSUS) or is off its bounds (WEIGHTS), (nodes, slots)."""
        power = np.zeros((self.nodes, self.plan.slots))
        for member in self.members.values():
            power[member.bus] += member.power_kw.get(kind, 0)
        return power
