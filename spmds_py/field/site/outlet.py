"""One charger as the controller knows it, and what it claims for a span of time."""

from dataclasses import dataclass, field
from math import inf, isfinite

import numpy as np

from spmds_py.field.granting import Claim
from spmds_py.link.frames import Join, Status
from spmds_py.model.checks import Floats

from .ledger import Levels
from .timetable import MINUTE_MS

_AC_LEVELS = 60, 800  # 6 to 80 A
_AC_STEP, _DC_STEPS = 10, 250
FULL_BYTE = 255
_RESERVE_MINUTES = 2  # a car is made to finish this long before it leaves, for what a slow link may cost it
PRESSED_MINUTES = 5
"""One that cannot wait longer than this takes any spare room."""


@dataclass(eq=False)
class Outlet:
    address: int
    node: int
    rated_kw: float
    """The most that it is ever granted, whatever it says that it can give. A restart counts on that."""
    is_concentrator: bool = False
    levels: Levels = field(default_factory=lambda: np.zeros(1, np.int64))
    """Those that it may be granted, rising from zero. It has only zero until it has joined."""
    steps_kw: Floats = field(default_factory=lambda: np.zeros(1))
    kw_a_level: float = 0.0
    join: Join | None = None
    status: Status | None = None
    """The newest, with its times on the site's clock."""
    wish_slot: int = 0
    """The slot of `status.wish`."""
    new: bool = False
    """Whether its car has come since the last plan."""
    found: bool = False
    """Whether that car was there before the charger joined. It then waits for the plan, if it can."""

    crowded: bool = False
    """Whether the last plan found too little room behind one of its limits."""

    stamp: int | None = None
    """Of the last grant that named it."""
    since: int | None = None
    """The stamp from which it has been sent what it now should hold."""
    tries: int = 0
    """How often it has been sent a grant since it last acknowledged one."""
    silent: bool = False

    def take_join(self, join: Join) -> bool:
        """False if the rating makes no sense."""
        least, most = (
            np.clip([join.least, join.most], *_AC_LEVELS) if join.phases else (join.least, join.most)
        )
        if not (isfinite(join.max_kw) and join.max_kw > 0 and 0 < join.least <= least <= most <= join.most):
            return False
        levels = np.union1d(
            [0, most], np.arange(least, most, _AC_STEP if join.phases else max(most // _DC_STEPS, 1))
        )
        # The shortest decimal gives back 7.36, which float32 cannot hold, so that a limit can be met exactly.
        kw_a_level = float(str(np.float32(join.max_kw))) / join.most
        # JOINs may come in any order, so a level counts for the most that any has said.
        kw_a_level = max(kw_a_level, self.kw_a_level)
        steps_kw = levels * kw_a_level
        if steps_kw[1] > self.rated_kw or not join.slots:
            return False
        self.join, self.kw_a_level, rated = join, kw_a_level, steps_kw <= self.rated_kw
        self.levels, self.steps_kw = levels[rated], steps_kw[rated]
        return True

    @property
    def wanting(self) -> bool:
        return self.status is not None and self.status.plugged and self.status.wanting

    @property
    def slack(self) -> float:
        """In minutes, when it last said."""
        return self.status.slack if self.status and self.status.slack < FULL_BYTE else inf

    @property
    def steady_kw(self) -> float:
        """The even power that would finish just as the car leaves."""
        return self.status.urgency / FULL_BYTE * self.join.max_kw if self.status and self.join else 0.0

    def claim(self, slot: int, start: int, end: int, until_then_kw: float, crowded: bool) -> Claim:
        """For a span of `slot`. Between its last status and `start` it is taken to draw `until_then_kw`."""
        assert self.status is not None
        status, most_kw, ahead = self.status, self.steps_kw[-1], slot - self.wish_slot
        planned = ahead in (0, 1) and (self.is_concentrator or not self.new)
        plan_kw = (status.wish, status.next_wish)[ahead] * self.kw_a_level if planned else self.steady_kw
        if self.is_concentrator:  # its wish has in it all that its own cars must have
            return Claim(self.node, self.steps_kw, plan_kw, self.slack, spare_kw=inf if crowded else plan_kw)
        if self.found:
            plan_kw = 0.0
        waited, share = max(start - status.time, 0) / MINUTE_MS, until_then_kw / most_kw
        slack = self.slack - waited * (1 - share)  # at a share s of full power, a minute costs 1 - s of slack
        must = 1 - (slack - _RESERVE_MINUTES) / ((end - start) / MINUTE_MS)
        if must > 0 and (urgency := status.urgency / FULL_BYTE) < 0.9:
            # A car that leaves before `end` needs no more than an even power until it does.
            stay = (self.slack + 1) / (1 - urgency)
            if (left := stay - waited - _RESERVE_MINUTES - 1) > 0:
                must = min(must, (urgency * stay - waited * share) / left)
        spare_kw = inf if crowded or slack < PRESSED_MINUTES else plan_kw * self.new
        order = min(slack, FULL_BYTE) - status.urgency / FULL_BYTE
        return Claim(
            self.node, self.steps_kw, plan_kw, order, most_kw * min(max(must, 0), 1), spare_kw=spare_kw
        )

    def fallback(self) -> Claim:
        """For the time after that, in case it hears nothing more."""
        return Claim(self.node, self.steps_kw, self.steady_kw, -self.steady_kw / self.steps_kw[-1])
