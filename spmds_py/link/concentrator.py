"""A concentrator: a controller to one bus's chargers, and one charger to the controller above.

It plans only. It passes prices down, and answers each ASK with the sum of its own members' answers, so the
traffic above it is the same for five chargers and for five hundred.
"""

import numpy as np

from spmds_core.charger.wire import AFRESH, EVEN, EVERY_BUS, MISSED_PRICES, MISSED_TABLE, ODD, Kind

from .collector import Collector, Plan
from .frames import Ask, Figures, Frame, Load, Prices, Table, unwrap
from .nibbles import change_to, changed, pack, step_for


class Concentrator:
    """Has `address` on the link above. Its chargers join `below`, all as its bus 0."""

    def __init__(self, address: int, bus: int, number: int = 0) -> None:
        self.address, self.bus, self.below = address, bus, Collector(1, 0, number)
        self._number: int | None = None
        self._ask: Ask | None = None
        self._priced, self._parity = 0, 0
        self._heard = self._sent = np.zeros(0, np.float32)

    def hear(self, frame: Frame) -> list[Frame]:
        """Take a frame from above. Returns those to send below, where replies go to `below.hear`."""
        if isinstance(frame, Table):
            size = 4 * frame.places
            values = frame.values[(self.bus - frame.first_bus) * size :][:size]
            whole = self.bus >= frame.first_bus and len(values) == size
            return [frame._replace(first_bus=0, values=values)] if whole else []
        if isinstance(frame, Prices) and frame.bus in (EVERY_BUS, self.bus):
            if frame.plan != self.below.plan_number or not self._is_next(frame.number):
                return []
            self._priced = frame.number & 0xFFFF
            return [*self.below.numbered([frame._replace(bus=EVERY_BUS)])]
        if isinstance(frame, Ask) and (code := self._code(frame)) and self._is_next(frame.number):
            return [self._take_ask(frame, code)]
        return []

    def reply(self) -> Frame | None:
        """The answer to the last ASK, once. Call it when `below` has been waited for long enough."""
        ask, below, self._ask = self._ask, self.below, None
        if ask is None:
            return None
        flags = MISSED_PRICES * (ask.prices != self._priced or bool(below.missing))
        for member in below.members.values():
            flags |= member.flags & (MISSED_PRICES | MISSED_TABLE)
        kind, number, load = Kind(ask.what), ask.number & 0xFFFF, below.load_kw()[0]
        if kind == Kind.LOAD:
            step, nibbles = change_to(load, self._heard)
            self._sent = changed(self._heard, step, nibbles)
            skip, body = pack(nibbles)
            return Load(flags, self.address, skip, number, step, body)
        first, second = below.sums(kind)[:, 0].tolist()
        if kind == Kind.PROOF:
            skip, body = step_for(np.abs(load - self._heard).max() + below.error_kw()[0]), b""
        else:
            shares = below.power_kw(kind)[0] / (first or 1)
            skip, body = pack(np.ceil(15 * shares - 1e-6).clip(0, 15).astype(np.uint8))
        return Figures(kind, flags, self.address, skip, first, second, number, body)

    def _code(self, ask: Ask) -> int:
        byte, place = divmod(self.address - ask.first, 4)
        sound = Kind.LOAD <= ask.what <= Kind.PROOF and ask.spare <= 1 and ask.spare < ask.slots
        code = ask.codes[byte] >> 2 * place & 3 if sound and 0 <= byte < len(ask.codes) else 0
        return code if code == AFRESH or (self._parity and ask.slots == len(self._heard)) else 0

    def _is_next(self, number: int) -> bool:
        if self._number is not None and unwrap(number, self._number) <= self._number:
            return False
        self._number = number
        return True

    def _take_ask(self, ask: Ask, code: int) -> Ask:
        if code == AFRESH:
            self._heard = np.zeros(ask.slots, np.float32)
        elif code != self._parity:
            self._heard = self._sent
        self._parity, self._ask, self._sent = ODD if code == ODD else EVEN, ask, self._heard
        plan = Plan(ask.start, ask.slot_ms, ask.slots, ask.elapsed_ms, ask.rho, bool(ask.spare))
        if (ask.plan, plan[:3]) != (self.below.plan_number, self.below.plan[:3]):
            self.below.open(plan, ask.plan)
        self.below.table = ask.table
        return self.below.ask(Kind(ask.what))
