"""Whatever a link does, an agent never gives more than `docs/wire.md` tells a controller to count."""

import heapq
import random

import pytest

from spmds_py.link.frames import Entry, Grant, Hello, Join, Welcome, unwrap
from tests.py.link.rig import Rig


def level_of(grant, time):
    return next(
        (level for end, level in zip(grant.ends, grant.entries[0].levels, strict=True) if time < end), 0
    )


def excess_and_use(seed, drift):
    """Hours of loss, delay, repeats and reboots. Returns the most over the count, and the steps with any."""
    chance = random.Random(seed)
    rig = Rig(time=chance.randrange(2**32), skew=chance.randrange(2**32)).plug(hours=200, kwh=900)
    grants, held, flying, skew = [], 0, [], float(rig.skew)
    excess = used = 0

    def post(frame):
        for _ in range(chance.choice([0, 1, 1, 1, 3])):
            delay = chance.choice([0, 0, 0, 10, 5_000, 600_000]) * chance.random()
            heapq.heappush(flying, (rig.time + delay, chance.random(), frame))

    for _ in range(1500):
        step = chance.choice([1, 30, 1000, 20_000])
        if ahead := [end - rig.time for grant in grants[-3:] for end in grant.ends if end > rig.time + 1]:
            step = min(step, min(ahead) - chance.randrange(2))  # the edges are where it can go wrong
        rig.time, skew = rig.time + step, skew + drift * step
        if chance.random() < 0.003:
            skew = chance.choice([skew, chance.randrange(2**32)])
            rig.skew = int(skew)
            rig.boot(restore=True)
        rig.skew = int(skew)
        if chance.random() < 0.003:
            post(Hello(rig.time, rig.time))
        if chance.random() < 0.05:
            ends = sorted(rig.time + ms for ms in chance.sample(range(1, 200_000), chance.randint(1, 6)))
            levels = tuple(chance.choice([0, 60, 200, 320]) for _ in ends)
            grants.append(Grant(rig.time, tuple(ends), (Entry(0, chance.randrange(256), levels),)))
            post(grants[-1])
        while flying and flying[0][0] <= rig.time:
            frame = heapq.heappop(flying)[2]
            if isinstance(frame, Hello | Welcome | Grant):
                rig.say(frame)
            elif isinstance(frame, Join):
                post(rig.welcome_for(frame))
            else:
                held = max(held, unwrap(frame.held, rig.time))
        for frame in rig.listen():
            post(frame)
        grants = [grant for grant in grants if grant.stamp >= held]
        counted, level = max((level_of(grant, rig.time) for grant in grants), default=0), rig.pilot()
        excess, used = max(excess, level - counted), used + (level > 0)
    return excess, used


@pytest.mark.parametrize("drift", [-240e-6, 0, 240e-6])
def test_the_pilot_stays_within_the_controllers_count(drift):
    for seed in range(4):
        excess, used = excess_and_use(seed, drift)
        assert excess == 0
        assert used > 300


def test_a_clock_far_out_of_tolerance_does_pass_it():
    assert any(excess_and_use(seed, -0.02)[0] for seed in range(4))
