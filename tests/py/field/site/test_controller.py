import numpy as np
import pytest

from spmds_py import InputError, SiteController
from spmds_py.link.frames import Decoder, Grant, Join, Status, Welcome, encode
from tests.py.field.site.rig import START, Rig, site


def quiet(slots=8, slot_minutes=15, **options):
    rig = Rig(site(np.zeros((2, slots)), slot_minutes), **options)
    rig.run(40)
    return rig


@pytest.mark.parametrize("concentrators", [False, True])
def test_a_car_that_plugs_in_mid_slot_starts_within_seconds(concentrators):
    rig = quiet(concentrators=concentrators)
    rig.plug(2, 100, 2)
    assert rig.run(12)[2] == pytest.approx(4.14)


def test_a_pressed_car_gets_its_room_only_once_the_cut_is_acknowledged():
    rig = quiet()
    rig.plug(2, 110, 17)
    assert rig.run(60)[2] > 8
    rig.plug(0, 30, 3.68)
    usual = rig.post
    rig.post = lambda receiver, data: receiver == ("charger", 2) or usual(receiver, data)
    assert rig.run(20)[0] < 5
    rig.post = usual
    assert rig.run(15)[0] == pytest.approx(7.36)


def test_chargers_go_on_through_silence_and_stop_when_their_grants_end():
    rig = quiet(slots=4, slot_minutes=60)
    rig.plug(0, 240, 16)
    rig.run(60)
    rig.delays = list
    for hours, kw in [(1.5, 3.91), (2.9, 3.91), (3.01, 0)]:
        rig.now = round(hours * 3600)
        assert rig.run(1)[0] == pytest.approx(kw, abs=0.25)


@pytest.mark.parametrize("concentrators", [False, True])
def test_a_restarted_controller_counts_every_charger_in_full_and_then_recovers(concentrators):
    rig = quiet(concentrators=concentrators)
    rig.plug(0, 100, 12.2)
    assert rig.run(60)[0] == pytest.approx(7.36)
    rig.restart()
    assert sum(rig.controller.granted_kw) > 111
    assert rig.run(120)[0] == pytest.approx(7.36)
    assert sum(rig.controller.granted_kw) < 9


def test_a_forecast_with_less_room_cuts_what_was_granted():
    rig = quiet()
    rig.plug(0, 100, 12.2)
    assert rig.run(60)[0] == pytest.approx(7.36)
    rig.controller.forecast(np.array([[0], [0], [10]]))
    assert rig.run(3)[0] == pytest.approx(3.91)


def answers(controller, seconds, *frames):
    controller.receive(START + seconds, b"".join(map(encode, frames)))
    return Decoder().feed(b"".join(controller.send(START + seconds)))


def test_a_charger_may_be_installed_later_and_is_held_to_its_installed_rating():
    controller = SiteController(site(np.zeros((2, 8)), 15), start_seconds=START, restarted=False)
    join = Join(6, 1, 1, 22.08, 60, 320, 8, 4, 3)
    assert answers(controller, 0, join) == []
    assert controller.install("main", 11) == 6
    assert [type(frame) for frame in answers(controller, 1, join)] == [Welcome, Grant]
    time = round(1000 * START + 1000)
    pressed = {"wish": 320, "next_wish": 320, "drawn": 0, "urgency": 255, "slack": 0}
    (grant,) = answers(controller, 2, Status(6, 1, time, time, **pressed, plugged=True, wanting=True))
    assert grant.entries[0].levels == (160,)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda scenario: SiteController(scenario, "wifi"), "link: 'wifi' is not one of"),
        (lambda scenario: SiteController(scenario, tighten_ac=True), "tighten_ac"),
        (lambda scenario: SiteController(scenario).install("mian", 11), "did you mean 'main'"),
        (lambda scenario: list(map(SiteController(scenario).send, [5, 4])), "may not step back"),
    ],
)
def test_misuse_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call(site(np.zeros((2, 8))))
