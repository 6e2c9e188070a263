"""A concentrator: a controller to one bus's chargers, and one charger to the controller above.

It plans only. It passes prices down, and answers each ASK with the sum of its own members' answers, so the
traffic above it is the same for five chargers and for five hundred.
"""

import numpy as np

from spmds_core import MAX_SLOTS
from spmds_core.charger.wire import AFRESH, EVEN, EVERY_BUS, MAX_BITS, MISSED_PRICES, MISSED_TABLE, ODD, Kind

from .collector import Collector, Plan
from .frames import Ask, Figures, Frame, Hello, Join, Load, Prices, Table, Welcome, unwrap
from .symbols import change_to, changed, pack, step_for

_FINER_BELOW = 2  # bits, so that the members' errors add little to the sum's own


class Concentrator:
    """Has `address` on the link above. Its chargers join `below`, all as its bus 0.

    `number` must differ at each start, and be past any number that it used before, as a time in ms is.
    """

    def __init__(self, address: int, number: int = 0) -> None:
        self.address, self.bus, self.below = address, 0, Collector(1, 0, number)
        self._nonce = number % 2**32
        self._welcomed: int | None = None
        self._number: int | None = None
        self._ask: Ask | None = None
        self._priced, self._parity = 0, 0
        self._heard = self._sent = np.zeros(0, np.float32)

    @property
    def welcomed(self) -> bool:
        return self._welcomed is not None

    def hear(self, frame: Frame) -> list[Frame]:
        """Take a frame from above. Returns those to send below, where replies go to `below.hear`."""
        if isinstance(frame, Welcome) and (frame.address, frame.nonce) == (self.address, self._nonce):
            if self._welcomed is None:
                self.bus, self._welcomed, self._number = frame.bus, frame.stamp, None
        elif self._welcomed is None:
            return []
        if isinstance(frame, Hello) and self._welcomed is not None:
            self._welcomed = None if unwrap(frame.since, self._welcomed) > self._welcomed else self._welcomed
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
        """JOIN until it is welcomed. Then the answer to each ASK, once `below` has been waited for."""
        if self._welcomed is None:
            return Join(self.address, self._nonce, 0, 0.0, 0, 0, MAX_SLOTS, MAX_SLOTS, 0)
        ask, below, self._ask = self._ask, self.below, None
        if ask is None:
            return None
        kind, number, load = Kind(ask.what), ask.number & 0xFF, below.load_kw()[0]
        excused = 0 if kind == Kind.PROOF else len(below.members) // 2  # a proof needs every one of them
        missed = ask.prices != self._priced or len({*below.missing, *below.behind}) > excused
        stale = any(member.flags & MISSED_TABLE for member in below.members.values())
        flags = MISSED_PRICES * missed | MISSED_TABLE * stale
        if kind == Kind.LOAD:
            step, symbols = change_to(load, self._heard, ask.bits)
            self._sent = changed(self._heard, step, symbols, ask.bits)
            skip, body = pack(symbols, ask.bits)
            return Load(flags, self.address, number, skip, step, body)
        first, second = below.sums(kind)[:, 0].tolist()
        if kind == Kind.PROOF:
            error_kw = sum(member.error_kw for member in below.members.values())
            skip, body = step_for(np.abs(load - self._heard).max() + error_kw, ask.bits), b""
        else:
            shares = np.minimum(below.power_kw(kind)[0] / (first or 1), 1)
            skip, body = pack(np.ceil((2**ask.bits - 1) * shares - 1e-6).astype(np.uint8), ask.bits)
        return Figures(kind, flags, self.address, number, first, second, skip, body)

    def _code(self, ask: Ask) -> int:
        byte, place = divmod(self.address - ask.first, 4)
        sound = (
            Kind.LOAD <= ask.what <= Kind.PROOF and 0 < ask.bits <= MAX_BITS and ask.spare < min(ask.slots, 2)
        )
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
        finer = _FINER_BELOW * (ask.what == Kind.LOAD)
        return self.below.ask(Kind(ask.what), bits=min(ask.bits + finer, MAX_BITS))
