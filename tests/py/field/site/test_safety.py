import numpy as np
import pytest

from spmds_py.link.frames import Decoder, Figures, Join, Load, Status, encode, seal
from tests.py.field.site.rig import MAX_KW, START, Rig, site


def hostile_day(seed, concentrators):
    """Frames are dropped, delayed, repeated and reordered. Either end is killed, and cars come and go."""
    random = np.random.default_rng(seed)
    loss, slow = random.choice([0.05, 0.3, 0.5]), random.choice([0.02, 0.3])

    def delays():
        copies = 0 if random.random() < loss else random.choice([1, 1, 2, 3])
        return [random.exponential(60 if random.random() < slow else 0.5) for _ in range(copies)]

    rig = Rig(site(random.uniform(0, [[30], [8]], (2, 10))), delays, concentrators, seed)
    for charger in range(6):
        rig.plug(charger, 20, MAX_KW[charger] * random.uniform(0.1, 0.4))
    drawn_kwh = 0
    for _ in range(121):
        drawn_kwh += rig.run(10).sum() / 360
        charger, event = random.integers(6), random.random()
        if event < 0.1:
            rig.plug(charger, random.integers(1, 20), MAX_KW[charger] * random.uniform(0, 0.2))
        elif event < 0.13:
            rig.agents.unplug(charger)
        elif event < 0.18:
            rig.reboot(charger)
        elif event < 0.195:
            rig.restart()
        elif event < 0.21 and concentrators:
            rig.restart_hub(charger % 2)
    return drawn_kwh


@pytest.mark.parametrize("concentrators", [False, True])
@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 12), marks=pytest.mark.slow)])
def test_no_limit_is_passed_whatever_happens_to_the_frames_or_either_end(seeds, concentrators):
    assert (
        np.mean([hostile_day(seed, concentrators) for seed in seeds]) > 1.5
    )  # it was not safe by being idle


@pytest.mark.parametrize("seed", range(2))
def test_a_charger_that_talks_nonsense_stops_no_other_and_passes_no_limit(seed):
    """Its frames have sound checksums and answer what was asked. Only their fields are random."""
    random, rig = np.random.default_rng(seed), Rig(site(np.full((2, 6), 2.0)))
    for charger in range(6):
        rig.plug(charger, 12, MAX_KW[charger] * 0.06)
    honest = rig.post

    def post(receiver, data):
        (frame,) = Decoder().feed(data)
        if isinstance(frame, Status | Load | Figures) and frame.address == 0 and random.random() < 0.3:
            kept = {"address", "ask", "kind", "flags", "held", "symbols", "plugged", "wanting"}
            name = random.choice([name for name in frame._fields if name not in kept])
            wild = float(np.float32(10.0 ** random.uniform(-40, 38)))
            data = encode(
                frame._replace(**{name: wild if name in ("first", "second") else int(random.integers(256))})
            )
        honest(receiver, data)

    rig.post = post
    for _ in range(72):
        rig.run(10)
        rig.controller.receive(
            START + rig.now, random.bytes(50) + seal(bytes([13]) + random.bytes(20)), "noise"
        )
        stranger = Join(int(random.integers(6, 2**16)), 1, 1, 7.0, 60, 320, 4, 4, 1)
        rig.controller.receive(START + rig.now, encode(stranger))
    assert (rig.kwh[1:] > 0.04 * MAX_KW[1:]).all()


@pytest.mark.parametrize("old_join_comes_late", [False, True])
def test_a_charger_that_comes_back_on_more_phases_passes_no_limit(old_join_comes_late):
    """The same current then draws three times the power."""
    rig, joins = Rig(site(np.array([[0.0] * 8, [8.0] * 8]), 15)), []
    usual = rig.post

    def post(receiver, data):
        joins.extend(data for frame in Decoder().feed(data) if isinstance(frame, Join) and frame.address == 2)
        usual(receiver, data)

    rig.post, rig.agents.max_kw[2] = post, 3.68
    rig.reboot(2)
    rig.plug(2, 100, 20)
    assert rig.run(60)[2] == pytest.approx(3.68)
    rig.agents.max_kw[2] = 11.04
    rig.reboot(2)
    rig.run(30)
    if old_join_comes_late:
        usual(("controller", 0), joins[0])
    assert 4 < rig.run(60)[2] <= 6
