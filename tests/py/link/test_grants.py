"""The agent's rules for joining and for grants, one situation a test."""

import numpy as np
import pytest

from spmds_py.errors import InputError
from spmds_py.link.frames import Entry, Grant, Hello, Join, Poll, Status, encode
from tests.py.link.rig import MINUTE, Rig


def charging(**options):
    rig = Rig(**options).join().plug()
    rig.listen()
    return rig


def test_a_charger_says_what_it_is_and_draws_nothing_until_it_is_granted():
    rig = Rig().plug()
    assert rig.listen() == [Join(0, 1, rig.now, np.float32(7.36), 60, 320, 8, 2, 1)]
    rig.say(rig.grant((160, 15)))  # it cannot know when that ends
    assert rig.pilot() == 0


@pytest.mark.parametrize(("time", "skew"), [(10**6, 5), (2**31 - MINUTE, 77), (2**32 - MINUTE, 2**31)])
def test_pieces_follow_each_other_with_no_more_frames_even_as_the_clocks_wrap(time, skew):
    rig = charging(time=time, skew=skew)
    rig.say(rig.grant((160, 15), (0, 30), (320, 45), (60, 120)))
    levels = [rig.pilot(450_000), *(rig.pilot(15 * MINUTE) for _ in range(8))]
    assert levels == [160, 0, 320, 60, 60, 60, 60, 60, 0]


def test_a_slow_welcome_makes_cuts_early_and_rises_late():
    rig = Rig().plug()
    join = rig.listen()[0]
    rig.time += 3000
    welcome, grant = rig.welcome_for(join), rig.grant((100, 1), (320, 2), (60, 3))
    rig.time += 5000
    rig.say(welcome, grant)
    by_second = dict(enumerate((rig.pilot(1000) for _ in range(180)), 6))
    changes = {second: level for second, level in by_second.items() if level != by_second.get(second - 1)}
    assert changes == {6: 100, 66: 320, 117: 60, 177: 0}


def test_an_older_grant_is_refused_but_answered():
    rig = charging()
    old = rig.grant((320, 15))
    rig.time += 1
    rig.say(rig.grant((60, 15)))
    rig.listen()
    rig.say(old)
    assert (rig.pilot(), rig.listen()[0].held) == (60, rig.time)


def test_frames_from_before_a_reboot_bring_no_current_back():
    rig = Rig().plug()
    welcome, grant = rig.welcome_for(rig.listen()[0]), rig.grant((320, 60))
    rig.say(welcome, grant)
    assert rig.pilot(1000) == 320
    rig.boot(restore=True)
    rig.say(welcome, grant)
    assert rig.pilot() == 0
    rig.join().say(grant)
    assert rig.pilot() == 0
    rig.say(rig.grant((100, 60)))
    assert rig.pilot() == 100


@pytest.mark.parametrize("step", [-1, -(10**7), 2**30])
def test_a_clock_that_jumps_drops_the_grant_and_joins_with_a_new_nonce(step):
    rig = charging()
    rig.say(rig.grant((320, 60)))
    rig.skew += step
    assert rig.pilot() == 0
    assert rig.listen()[0].nonce != rig.nonce


def test_an_ended_grant_does_not_return_when_the_time_has_wrapped():
    rig = charging()
    grant = rig.grant((320, 60))
    rig.say(grant)
    assert not any(rig.pilot(2**22) for _ in range(1100))


@pytest.mark.parametrize(("level", "given"), [(59, 0), (60, 60), (321, 320), (0xFFFF, 320)])
def test_only_legal_levels_are_given(level, given):
    rig = charging()
    rig.say(rig.grant((level, 15)))
    assert rig.pilot() == given


@pytest.mark.parametrize("pieces", [[(60, 10), (320, 5)], [(60, 10), (320, 24 * 60 + 1)]])
def test_a_grant_stops_at_an_end_that_falls_or_is_too_far(pieces):
    rig = charging()
    rig.say(rig.grant(*pieces))
    assert [rig.pilot(), rig.pilot(11 * MINUTE)] == [60, 0]


def test_a_charger_finds_its_own_entry_among_many():
    rig = charging()
    entries = [Entry(address, 0, (70 + address, 80)) for address in (5, 256, 0, 9)]
    rig.say(Grant(rig.time, (rig.time + MINUTE, rig.time + 2 * MINUTE), tuple(entries[:2])))
    assert (rig.pilot(), rig.listen()) == (0, [])
    rig.say(Grant(rig.time, (rig.time + MINUTE, rig.time + 2 * MINUTE), tuple(entries)))
    assert rig.pilot() == 70


def test_the_grant_is_the_sockets_and_a_full_car_gets_nothing():
    rig = Rig().join()
    rig.say(rig.grant((160, 60)))
    assert rig.pilot() == 0
    assert rig.plug(kwh=2).pilot() == 160
    rig.agents.meter(2.0, 3.68)
    (status,) = rig.listen()
    assert (rig.pilot(), status.plugged, status.wanting, status.drawn) == (0, True, False, 160)


@pytest.mark.parametrize(
    ("seconds", "kwh"), [(3600, np.nan), (3600, -1), (3600, np.inf), (0, 5), (2**31 - 1, 5)]
)
def test_a_refused_session_leaves_no_current(seconds, kwh):
    rig = charging()
    rig.say(rig.grant((160, 60)))
    with pytest.raises(InputError, match="BAD_VALUE"):
        rig.agents.plug(0, rig.now, seconds, kwh)
    assert (rig.pilot(), rig.listen()[0].plugged) == (0, False)


def test_news_is_repeated_ever_more_slowly_until_a_grant_shows_that_it_came():
    rig = Rig().join().plug(hours=8, kwh=7.36 * 2)
    heard = {}
    for second in range(100):
        heard |= dict.fromkeys([second] * len(frames := rig.listen()), frames)
        rig.time += 1000
    assert list(heard) == [0, 4, 12, 28, 60, 92]
    (status,) = heard[0]
    assert (status.urgency, status.wish, status.slack) == (64, 80, 255)
    rig.say(rig.grant((60, 15), news=status.news))
    assert [type(frame) for frame in rig.listen()] == [Status]
    rig.time += MINUTE
    assert rig.listen() == []


def test_a_restarted_controller_is_joined_while_the_grant_is_followed():
    rig = charging()
    rig.say(rig.grant((160, 60)), Hello(rig.time, rig.time - 1))
    assert Join not in map(type, rig.listen())
    rig.time += 1000
    rig.say(Hello(rig.time, rig.time))
    assert rig.join().pilot() == 160
    assert rig.listen()[0].plugged


def test_clocks_that_have_drifted_apart_are_set_again():
    rig = Rig().join()
    rig.time += 60 * MINUTE
    assert rig.listen() == []
    rig.time += 15 * MINUTE
    rig.join()
    rig.time += MINUTE
    assert rig.listen() == []


def test_a_polled_charger_sends_one_frame_a_turn():
    rig = Rig(polled=True).plug()
    rig.say(Poll(1))
    assert rig.listen() == []
    rig.say(Poll(0))
    rig.join()
    assert rig.listen() == []
    rig.say(Poll(0))
    assert [type(frame) for frame in rig.listen()] == [Status]


def test_bytes_may_come_one_at_a_time_after_noise():
    rig = charging()
    rig.say(*(bytes([byte]) for byte in b"\x03\xdb" + encode(rig.grant((0xC0, 15), (0xDB, 30)))))
    assert [rig.pilot(), rig.pilot(16 * MINUTE)] == [0xC0, 0xDB]


def test_a_restored_session_knows_how_long_the_charger_was_off():
    rig = Rig().join().plug(hours=8, kwh=7.36 * 3)
    rig.agents.meter(7.36, 0)
    rig.time, rig.skew = rig.time + 4 * 60 * MINUTE, 12345
    rig.boot(restore=True)
    (status,) = rig.join().listen()
    assert (status.urgency, status.slack) == (128, 120)


def test_a_car_that_outstays_its_time_still_wants_its_energy():
    rig = Rig().join().plug(hours=0.25)
    rig.time += 20 * MINUTE
    (status,) = rig.listen()
    assert (status.wanting, status.urgency, status.slack, status.wish) == (True, 255, 0, 320)
