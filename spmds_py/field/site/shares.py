"""Who should have the room: each charger's level in this slot, in the next, and then if it hears nothing.

These are aims. The ledger decides when it is safe to send them.
"""

from collections.abc import Collection, Sequence

import numpy as np

from spmds_py.field.granting import Claim, Turns, grant

from .ledger import Ledger, Levels, slid
from .outlet import PRESSED_MINUTES, Outlet
from .timetable import MINUTE_MS


class Shares:
    def __init__(self, outlets: Sequence[Outlet], ledger: Ledger, turns: Turns) -> None:
        self._outlets, self._ledger, self._turns = outlets, ledger, turns
        self.aim: Levels = ledger.latest.copy()
        self._slot, self.next_is_set = ledger.slot, False
        self._starting: set[int] = set()
        self._hungry: list[set[int]] = [set(), set()]
        """Those that had less than they claimed, in this slot and the next."""

    def advance(self, now: int) -> bool:
        """Follow the ledger to its slot and its size. Returns whether a slot began unprepared."""
        passed, ready = self._ledger.slot - self._slot, self.next_is_set
        if grown := len(self._outlets) - len(self.aim):
            self.aim = np.pad(self.aim, ((0, grown), (0, 0)))
        if passed > 0:
            self.aim, self._slot, self.next_is_set = slid(self.aim, passed), self._ledger.slot, False
            self._hungry = [self._hungry[1], set()]
            for charger, might_draw in enumerate(self._ledger.most_kw()[:, 0] > 0):
                if might_draw and not self._turns.is_charging(charger) and self._outlets[charger].tries:
                    self._starting.add(charger)
                for charging in (might_draw, self.aim[charger, 0] > 0):
                    self._turns.note(charger, charging, now / MINUTE_MS)
        return passed > ready

    @property
    def any_hungry(self) -> bool:
        return any(self._hungry)

    def make_way(self) -> None:
        """There may be less room than was shared out, so the next revision looks at everyone."""
        self._hungry = [set(range(len(self._outlets))), set(range(len(self._outlets) * self.next_is_set))]

    def new_car(self, charger: int) -> None:
        self._turns.forget(charger)

    def heard(self, charger: int, now: int) -> None:
        """Its newest grant is acknowledged. A turn that this began may have begun only now."""
        if charger in self._starting and self._ledger.latest[charger, 0]:
            self._starting.discard(charger)
            self._turns.put_off(charger, now / MINUTE_MS)

    def refit(self, now: int) -> None:
        """The room has changed."""
        self.make_way()
        self.revise((), now)
        self._share_fallback(range(len(self._outlets)))

    def set_next(self, now: int) -> None:
        """Share out the next slot afresh."""
        self.next_is_set = True
        everyone = range(len(self._outlets))
        self._share(1, everyone, (), now)
        self._share_fallback(everyone)

    def revise(self, changed: Collection[int], now: int) -> None:
        """Decide afresh for the `changed`, and offer any room that is left to the hungry."""
        for ahead in range(1 + self.next_is_set):
            charging = self.aim[:, ahead] > 0
            if not self._share(ahead, changed, self._hungry[ahead], now):
                self._share(ahead, changed, range(len(self._outlets)), now)
            if not ahead:
                for charger in (switched := np.flatnonzero(charging != (self.aim[:, 0] > 0)).tolist()):
                    self._turns.note(charger, not charging[charger], now / MINUTE_MS)
                self._starting.update(charger for charger in switched if not charging[charger])
                changed = {*changed, *switched}
        self._share_fallback(changed)

    def _share(self, ahead: int, changed: Collection[int], keeping: Collection[int], now: int) -> bool:
        """Those `keeping` lose room only to a car that must have it. False if such a car is left short."""
        table, slot, span = self._ledger.table, self._slot + ahead, np.s_[ahead : ahead + 1]
        start, end = max(table.edge(slot), now), table.edge(slot + 1)
        before_kw, asking = self.aim * self._ledger.kw_a_level[:, None], {*changed, *keeping}
        who, claims = self._clear(asking, span), []
        for charger in who:
            claim = self._outlets[charger].claim(
                slot, start, end, before_kw[charger, 0], self._outlets[charger].crowded
            )
            claim = claim._replace(kept_kw=0 if charger in changed else before_kw[charger, ahead])
            lasting = (end - start) / MINUTE_MS if ahead else np.inf
            claim = self._turns.claim(charger, claim, start / MINUTE_MS, lasting)
            wait = self._turns.ends(charger) - start / MINUTE_MS
            if self._turns.is_charging(charger) and wait > max(claim.slack - PRESSED_MINUTES, 0):
                # If it stopped now, it could not wait for its next start.
                claim = claim._replace(slack=-np.inf, must_kw=max(claim.must_kw, claim.steps_kw[1]))
            claims.append(claim)
        served, hungry = True, self._hungry[ahead] - asking
        for charger, claim, step in zip(who, claims, self._grant(who, claims, span), strict=True):
            if step + 1 < len(steps_kw := self._outlets[charger].steps_kw):
                if steps_kw[step] < max(claim.must_kw, claim.spare_kw) or steps_kw[step + 1] <= claim.plan_kw:
                    hungry.add(charger)
                served &= claim.must_kw <= steps_kw[step] or len(claim.steps_kw) == 1
        self._hungry[ahead] = hungry
        return served

    def _share_fallback(self, changed: Collection[int]) -> None:
        span = np.s_[1 + self.next_is_set : max(self._ledger.table.slots - self._slot, 0)]
        who = self._clear(changed, span)
        if self.aim[:, span].size:
            self._grant(who, [self._outlets[charger].fallback() for charger in who], span)

    def _clear(self, chargers: Collection[int], span: slice) -> list[int]:
        """Take back the aims of those that can be reached. Returns those of them that want energy."""
        reached = sorted(charger for charger in chargers if not self._outlets[charger].silent)
        self.aim[reached, span] = 0
        return [charger for charger in reached if self._outlets[charger].wanting]

    def _grant(self, who: list[int], claims: list[Claim], span: slice) -> list[int]:
        """One level each for the whole span, from the room that the others leave."""
        if not who:
            return []
        ledger = self._ledger
        silent = [i for i, outlet in enumerate(self._outlets) if outlet.silent or outlet.join is None]
        others_kw = self.aim * ledger.kw_a_level[:, None]
        others_kw[silent] = ledger.most_kw()[silent]
        room = (ledger.room()[:, span] - ledger.effect(others_kw[:, span])).min(1)
        steps = grant(claims, ledger.network, np.maximum(room, 0))
        self.aim[who, span] = [[self._outlets[i].levels[step]] for i, step in zip(who, steps, strict=True)]
        return steps
