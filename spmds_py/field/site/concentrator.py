"""A concentrator that grants too: one charger to the site controller, and a controller to one bus's chargers.

It asks for the sum of its chargers' wishes, and shares out the power that it is granted. It acknowledges a
grant only when all that its own chargers might be drawing fits within it. So the safety rule holds above
it as if it were one DC charger, and the traffic there is much the same for five chargers and for fifty.
"""

from bisect import bisect_right
from math import ceil

import numpy as np

from spmds_core.charger.wire import MAX_LEVEL, MAX_REACH_MS, Kind
from spmds_py.field.granting import TURN_MINUTES, Turns
from spmds_py.field.pilot import ROUNDED_RATING
from spmds_py.grid.network import Matrix
from spmds_py.link.collector import Collector
from spmds_py.link.concentrator import Concentrator as Summer
from spmds_py.link.frames import Ask, Decoder, Frame, Grant, Join, Status, Welcome, encode, unwrap
from spmds_py.model import Scenario
from spmds_py.model.checks import whole

from .desk import Desk
from .ledger import FOLLOW_MS, Ledger
from .outlet import FULL_BYTE, Outlet
from .pacer import reply_bytes
from .planning import TRIES
from .station import Station
from .timetable import MINUTE_MS

_KW_A_LEVEL = 0.1
_REPEAT_MS = 8000
_NEVER = 1 << 62


class Concentrator(Station):
    """Stands for the chargers of the `address`-th bus that has any, in the feeder's order and from 0.

    They keep the addresses that they have in the fleet. Its clock must be the controller's, and the other
    arguments are as for `SiteController`.
    """

    def __init__(
        self,
        scenario: Scenario,
        address: int,
        link: str = "can",
        *,
        start_seconds: float = 0.0,
        restarted: bool = True,
        turn_minutes: float = TURN_MINUTES,
    ) -> None:
        super().__init__(scenario, link, start_seconds)
        nodes = np.unique(scenario.place)
        self._address, self._turns = whole("address", address, 0, len(nodes) - 1), Turns(turn_minutes)
        self.chargers = np.flatnonzero(scenario.place == nodes[address])
        """Their addresses."""
        most_kw = (ROUNDED_RATING * scenario.fleet.max_kw[self.chargers]).tolist()
        self._outlets = [Outlet(own, 0, kw) for own, kw in zip(self.chargers.tolist(), most_kw, strict=True)]
        self._restarted, self._most = restarted, min(ceil(sum(most_kw) / _KW_A_LEVEL), MAX_LEVEL)
        self._above, self._out = Decoder(), list[Frame]()
        self._room = np.zeros((1, self._table.slots))
        self._joined: Join | None = None
        self._newest: int | None = None
        self._prices: list[Frame] = []
        self._ask: Ask | None = None
        self._tries = self._news = self._told = self._held = self._repeat_at = self._rested = 0
        self._answer = self._planned = self._said_wanting = self._rejoining = False
        self._gathered_at = self._refreshed_at = _NEVER

    def receive_above(self, seconds: float, data: bytes) -> None:
        """Take bytes from the site controller."""
        now = self._at(seconds)
        for frame in self._above.feed(data):
            if isinstance(frame, Grant):
                for entry in frame.entries:
                    if entry.address == self._address and self._newest is not None:
                        self._take_grant(frame, entry.news, entry.levels, now)
                continue
            below = self._summer.hear(frame)
            if isinstance(frame, Welcome) and frame[1:4] == (self._address, self._nonce, self._join().clock):
                self._joined = self._join()
                if self._newest is None:  # no grant from before this start is taken
                    self._newest = unwrap(frame.stamp, now) - 1
            for each in below:
                if isinstance(each, Ask):
                    self._ask, self._tries = each, 0
                    self._ask_below(each, now)
                else:
                    self._prices.append(each)

    def send_above(self, seconds: float) -> list[bytes]:
        """The frames to send to the site controller now. Call it after `send`."""
        now, out, self._out = self._at(seconds), self._out, []
        desk, ledger, join = self._desk, self._desk.ledger, self._join()
        if self._newest is not None and self._held < self._newest and ledger.fits():
            self._held, self._answer = self._newest, True
        repeating = now >= self._repeat_at
        self._rejoining = join != self._joined
        if repeating and (self._rejoining or not self._summer.welcomed):
            out.append(join)
        if self._newest is not None and self._refreshed_at == _NEVER:
            if self._has_news(now):
                self._news, self._answer, self._rested = (self._news + 1) % 256, True, now + MINUTE_MS
            if self._answer or (repeating and self._news != self._told):
                out.append(self._status(now))
                self._answer, self._said_wanting = False, bool(desk.wanting())
        if repeating:
            self._repeat_at = now + _REPEAT_MS
        return [encode(frame) for frame in out]

    def _start(self, now: int) -> None:
        self._desk = Desk(
            Ledger(self._table, Matrix(np.ones((1, 1))), self._room, now), self._pacer, self._turns, now
        )
        self._desk.add(self._outlets, self._restarted)
        self._summer, self._nonce = Summer(self._address, now), now % 2**32
        self._held, self._repeat_at, self._rested = now - 2 * MAX_REACH_MS, now, now

    @property
    def _collector(self) -> Collector:
        return self._summer.below

    @property
    def _due(self) -> int:
        untold = self._news != self._told or self._desk.new or not self._summer.welcomed or self._rejoining
        return min(self._gathered_at, self._refreshed_at, self._repeat_at if untold else _NEVER)

    def _work(self, now: int) -> None:
        desk, below = self._desk, self._summer.below
        if self._ask and (now >= self._gathered_at or not below.missing):
            if below.missing and self._tries < TRIES:
                self._ask_below(below.ask(Kind(self._ask.what), again=True, bits=self._ask.bits), now)
            else:
                self._out += filter(None, [self._summer.reply()])
                self._ask, self._prices, self._gathered_at, self._planned = None, [], _NEVER, True
        if not self._ask:
            for outlet in desk.outlets:
                if outlet.wanting and not outlet.silent and outlet.address not in below.members:
                    below.join(outlet.address, 0)
                elif outlet.silent:
                    below.leave(outlet.address)
        if self._refreshed_at != _NEVER and (now >= self._refreshed_at or not desk.waiting):
            self._refreshed_at = _NEVER
            desk.planned(desk.wanting(), np.zeros(1, bool))
            if 3 * (self._table.edge(desk.ledger.slot + 1) - now) < 2 * self._table.slot_ms:
                desk.set_next(now)

    def _ask_below(self, ask: Ask, now: int) -> None:
        frames, self._tries = [*self._prices, ask], self._tries + 1
        self._gathered_at = self._pacer.put(now, frames, self._summer.below.missing, reply_bytes(ask.slots))

    def _take_grant(self, grant: Grant, news: int, levels: tuple[int, ...], now: int) -> None:
        desk, table, stamp = self._desk, self._table, unwrap(grant.stamp, now)
        self._answer = True
        if self._planned:  # the controller wants the wishes of the new plan
            self._planned, self._refreshed_at = False, now + TRIES * self._pacer.wait_ms
            self._refreshed_at += self._pacer.answers_ms(len(desk.outlets), 60)
            desk.renew(desk.wanting())
        if self._newest is None or stamp <= self._newest:
            return
        self._newest, self._told = stamp, news
        ends, room = [unwrap(end, now) for end in grant.ends], np.zeros_like(self._room)
        for slot in range(max(first := desk.ledger.slot, 0), min(first + table.reach, table.slots)):
            start = max(table.edge(slot), now)
            pieces = [
                bisect_right(ends, time) for time in (start, max(table.edge(slot + 1) - FOLLOW_MS - 1, start))
            ]
            room[0, slot] = _KW_A_LEVEL * min((*levels, 0)[pieces[0] : pieces[1] + 1])
        if (room != self._room)[0, max(first, 0) :].any():
            # More than was wished for means that the site is crowded, and no room should go unused.
            spare = first + 1 < table.slots and room[0, first + 1] > 1.2 * self._wish_kw(1, now) + 1
            for outlet in desk.outlets:
                outlet.crowded = bool(spare and desk.shares.next_is_set)
            self._room = room
            desk.change_room(desk.ledger.network, room, now)

    def _join(self) -> Join:
        """It has the memory of the least of its chargers. `clock` tells one such JOIN from another."""
        joins = [outlet.join for outlet in self._desk.outlets if outlet.join]
        slots, rows = (min([0x7FFF, *sizes]) for sizes in ([j.slots for j in joins], [j.rows for j in joins]))
        return Join(
            self._address,
            self._nonce,
            slots << 16 | rows,
            self._most * _KW_A_LEVEL,
            1,
            self._most,
            slots,
            rows,
            0,
        )

    def _has_news(self, now: int) -> bool:
        """Whether it has begun or ceased to want energy, or now and then that it needs more than it has."""
        if bool(self._desk.wanting()) != self._said_wanting:
            return True
        return now >= self._rested and bool(self._desk.new) and self._is_short(now)

    def _is_short(self, now: int) -> bool:
        return self._wish_kw(0, now) > self._desk.ledger.room()[0, 0] + 1

    def _wish_kw(self, ahead: int, now: int) -> float:
        """With half of a least step to spare, so that rounding to whole turns can go either way."""
        desk, slot = self._desk, self._desk.ledger.slot + ahead
        start, end, most_kw = (
            max(self._table.edge(slot), now),
            self._table.edge(slot + 1),
            desk.ledger.most_kw(),
        )
        total_kw = sum(most_kw[row, ahead] for row, outlet in enumerate(desk.outlets) if outlet.silent)
        spare_kw = 0.0
        for row in desk.wanting():
            outlet = desk.outlets[row]
            claim, steps = outlet.claim(slot, start, end, most_kw[row, 0], crowded=False), outlet.steps_kw
            step = int(steps.searchsorted(min(max(claim.must_kw, claim.spare_kw), steps[-1])))
            total_kw += max(claim.plan_kw, steps[step])
            spare_kw = max(spare_kw, steps[1] / 2 * (claim.plan_kw > 0))
        return total_kw + spare_kw

    def _status(self, now: int) -> Status:
        outlets = [self._desk.outlets[row] for row in self._desk.wanting()]
        wish, next_wish = (min(ceil(self._wish_kw(ahead, now) / _KW_A_LEVEL), self._most) for ahead in (0, 1))
        drawn_kw = sum(one.status.drawn * one.kw_a_level for one in outlets if one.status)
        urgency = sum(one.steady_kw for one in outlets) / (self._most * _KW_A_LEVEL)
        return Status(
            address=self._address,
            news=self._news,
            time=now,
            held=self._held,
            wish=wish,
            next_wish=next_wish,
            drawn=min(round(drawn_kw / _KW_A_LEVEL), MAX_LEVEL),
            urgency=min(ceil(FULL_BYTE * urgency), FULL_BYTE),
            slack=int(min([FULL_BYTE, *(one.slack for one in outlets)])),
            plugged=bool(outlets),
            wanting=bool(outlets),
        )
