"""The controller's side of joining and grants, as `docs/wire.md` lays them down."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from spmds_py.field.granting import Turns
from spmds_py.grid.network import Network
from spmds_py.link.frames import Entry, Frame, Grant, Hello, Join, Status, Welcome, unwrap
from spmds_py.model.checks import Flags, Floats

from .ledger import Ledger
from .outlet import Outlet
from .pacer import Pacer
from .shares import Shares

_PATIENCE = 40
"""After so many tries for an acknowledgement, a charger is left to the grants that it may hold."""
_CALL_MS = 20_000  # between calls to the silent, and between sweeps of a polled link
_OFFER_MS = 50_000  # between offers to the hungry, when nothing has changed
_REST = 4  # times what a call takes, until the next, so that calls cannot fill a slow link
_HELLO_MS = 5000
_LONGEST_QUEUE_MS = 120_000  # or a charger that babbles could hold up every retry
_GATHER_MS = 1000  # news that comes this close together is taken together
_MOST_ENTRIES = 32  # a garbled byte costs them all


class Desk:
    """Keeps each charger holding the grant that it should. Chargers go by their rows in `outlets`."""

    def __init__(self, ledger: Ledger, pacer: Pacer, turns: Turns, now: int) -> None:
        self.outlets: list[Outlet] = []
        self.row_of: dict[int, int] = {}
        self.ledger, self.shares = ledger, Shares(self.outlets, ledger, turns)
        self.waiting: set[int] = set()
        """Those that are not silent and have yet to acknowledge."""
        self.changed: set[int] = set()
        """Those whose share is to be decided afresh."""
        self.new: set[int] = set()
        """Those that can be reached, and whose cars have come since the last plan."""
        self._pacer, self._started = pacer, now
        self._joins: dict[int, Join] = {}
        self._repeated_joins: dict[int, Join] = {}
        self._rejoined: set[int] = set()
        self._owed: set[int] = set()
        self._strangers = self._stirred = False
        self._sent_at = self._retry_at = self._call_at = self._hello_at = self._revise_at = now

    def add(self, outlets: Sequence[Outlet], restarted: bool) -> None:
        """If `restarted`, they may hold an earlier controller's grants."""
        self.row_of |= {outlet.address: row for row, outlet in enumerate(outlets, len(self.outlets))}
        self.outlets += outlets
        self.ledger.add(
            [outlet.node for outlet in outlets], [outlet.rated_kw * restarted for outlet in outlets]
        )

    def wanting(self) -> list[int]:
        """Those that can be reached, and want energy."""
        return [row for row, outlet in enumerate(self.outlets) if outlet.wanting and not outlet.silent]

    def has_new(self) -> bool:
        return bool(self.new)

    def change_room(self, network: Network, room: Floats, now: int) -> None:
        self.ledger.network, self.ledger.horizon_room, self._stirred = network, room, True
        self.shares.refit(now)

    def take_join(self, row: int, join: Join, now: int) -> None:
        outlet, last = self.outlets[row], self.outlets[row].join
        self._hold_off(now)
        if last and last._replace(clock=join.clock) == join and row in self.waiting:
            self._repeated_joins[row] = join  # its WELCOME may only be held up
        elif last and last.nonce != join.nonce and outlet.stamp == now:
            return  # a WELCOME stamped now would let it take a grant meant for its last boot; it asks again
        elif outlet.take_join(join):
            self._joins[row] = join
            self._repeated_joins.pop(row, None)
            if outlet.kw_a_level > self.ledger.kw_a_level[row]:
                self.ledger.rate(row, outlet.kw_a_level)
                self.shares.aim[row] = 0
                self.changed.update([row] * outlet.wanting)

    def _hold_off(self, now: int) -> None:
        """While answers still come, the rest may be in the queue. To ask again would only lengthen it."""
        self._retry_at = max(
            self._retry_at, min(now + self._pacer.wait_ms // 2, self._sent_at + _LONGEST_QUEUE_MS)
        )

    def take_status(self, row: int, status: Status, now: int) -> None:
        outlet = self.outlets[row]
        status = status._replace(time=unwrap(status.time, now), held=unwrap(status.held, now))
        self._hold_off(now)
        if outlet.join is None:
            self._strangers = True
            return
        self.ledger.acknowledge(row, status.held, now)
        if (last := outlet.status) and status.time < last.time:
            return
        wanted = outlet.wanting
        outlet.status, outlet.wish_slot = status, self.ledger.table.slot_at(status.time)
        if last is None or status.news != last.news or outlet.silent:
            # Joining again is news too, but not of the car.
            if outlet.wanting != wanted or outlet.silent or row not in self._rejoined:
                if not wanted:
                    self.shares.new_car(row)
                outlet.new, outlet.found = outlet.wanting, outlet.wanting and last is None
                self.changed.add(row)
                (self.new.add if outlet.new else self.new.discard)(row)
            self._rejoined.discard(row)
            outlet.silent, outlet.tries = False, 0
            self.renew([row])
        elif row in self.waiting and outlet.since is not None and status.held >= outlet.since:
            self.shares.heard(row, now)
            outlet.tries = 0
            self._rejoined.discard(row)
            self.waiting.discard(row)

    def renew(self, rows: Iterable[int]) -> None:
        """Send these their grants again. Each answers with a fresh status."""
        for row in rows:
            if not self.outlets[row].silent:
                self.outlets[row].since = None
                self._owed.add(row)
                self.waiting.add(row)

    def planned(self, rows: Iterable[int], crowded: Flags) -> None:
        """Those of these whose cars were new now have a plan to follow."""
        for row in rows:
            outlet = self.outlets[row]
            outlet.crowded = bool(crowded[outlet.node])
            if outlet.new:
                outlet.new = outlet.found = False
                self.new.discard(row)
                self.changed.add(row)

    def set_next(self, now: int) -> None:
        self.shares.revise(self.changed, now)
        self.shares.set_next(now)
        self.changed, self._stirred = set(), True

    @property
    def due(self) -> int:
        times = [self._call_at, self.ledger.table.edge(self.ledger.slot + 1), self.ledger.due]
        times += [self._retry_at] * bool(self.waiting) + [self._revise_at] * bool(self.changed)
        times += [self._hello_at] * (self._strangers or self.ledger.any_unknown)
        times += [self._started] * bool(self._joins or self._owed - self.changed or self._stirred)
        return min(time for time in times if time is not None)

    def advance(self, now: int) -> None:
        self._stirred |= self.ledger.advance(now)
        if self.shares.advance(now):
            self.changed.update(range(len(self.outlets)))

    def work(self, now: int) -> None:
        """Queue the frames that are due."""
        calling, again = now >= self._call_at, self._overdue(now)
        self._greet(now)
        offering = self.shares.any_hungry and now >= self._revise_at + _OFFER_MS
        if offering or (self.changed and now >= self._revise_at):
            self.shares.revise(self.changed, now)
            self.changed, self._revise_at, self._stirred = set(), now + _GATHER_MS, True
        if self._stirred:
            self._issue(now)
        if calling:
            again |= {row for row, outlet in enumerate(self.outlets) if outlet.silent}
        self._send({row for row in again | self._owed if row not in self.changed}, now)
        if calling:
            idle = [outlet.address for row, outlet in enumerate(self.outlets) if row not in self.waiting]
            self._pacer.put(now, [], idle * self._pacer.medium.polled, size=0)
            self._call_at = now + max(_CALL_MS, _REST * self._pacer.busy_ms(now))

    def _greet(self, now: int) -> None:
        if now >= self._hello_at and (self._strangers or self.ledger.any_unknown):
            strangers = [outlet.address for outlet in self.outlets if outlet.join is None]
            self._pacer.put(now, [Hello(now, self._started)], strangers)
            self._strangers, self._hello_at = (
                False,
                now + max(_HELLO_MS, self._pacer.wait_ms, 2 * self._pacer.busy_ms(now)),
            )
        for row, join in self._joins.items():
            outlet = self.outlets[row]
            self._pacer.put(
                now, [Welcome(now, join.address, join.nonce, join.clock, outlet.node)], [join.address]
            )
            self._rejoined.add(row)
            self.renew([row])  # it has no grant if it has rebooted
        self._joins.clear()

    def _overdue(self, now: int) -> set[int]:
        """Those to try again. Any that has been tried for long enough is silent from now on."""
        if now < self._retry_at:
            return set()
        for row, join in self._repeated_joins.items():
            if row in self.waiting:
                self._joins.setdefault(row, join)
        self._repeated_joins.clear()
        for row in list(self.waiting):
            outlet = self.outlets[row]
            outlet.tries += 1
            if outlet.tries > _PATIENCE:
                outlet.silent, self.shares.aim[row] = True, self.ledger.latest[row]
                self.waiting.discard(row)
                self.new.discard(row)
                self.changed.add(row)
                self.shares.make_way()
        self._retry_at = now + self._pacer.wait_ms
        return set(self.waiting)

    def _issue(self, now: int) -> None:
        """Enter in the ledger as much of the aims as is safe."""
        ledger, outlets, aim = self.ledger, self.outlets, self.shares.aim
        behind = np.flatnonzero((aim != ledger.latest).any(1)).tolist()
        allowed = ledger.allowed(aim, sorted(behind, key=lambda i: outlets[i].slack)) if behind else aim
        self._stirred = False
        for row in behind:
            if (allowed[row] != ledger.latest[row]).any():
                if (stamp := outlets[row].stamp) is not None and stamp >= now:
                    self._stirred = True  # two grants may not share a stamp
                else:
                    ledger.issue(row, allowed[row], now)
                    self.renew([row])

    def _send(self, rows: set[int], now: int) -> None:
        """Chargers whose grants have the same ends share a frame."""
        entries, named = defaultdict(list), []
        for row in sorted(rows):
            outlet = self.outlets[row]
            if outlet.stamp is None or outlet.stamp < now:
                ends, levels = self.ledger.stamped(row, now)
                entries[ends].append(
                    Entry(outlet.address, outlet.status.news if outlet.status else 0, levels)
                )
                outlet.stamp, outlet.since = now, now if outlet.since is None else outlet.since
                outlet.tries = max(outlet.tries, 1)
                named.append(row)
        self._owed.difference_update(named)
        if named:
            frames: list[Frame] = [
                Grant(now, ends, tuple(alike[first : first + _MOST_ENTRIES]))
                for ends, alike in entries.items()
                for first in range(0, len(alike), _MOST_ENTRIES)
            ]
            self._sent_at = now
            self._retry_at = self._pacer.put(now, frames, [self.outlets[row].address for row in named])
