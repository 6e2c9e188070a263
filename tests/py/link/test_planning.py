"""Agents plan over frames, and the collector's sums are held to the schedules that they really have."""

import numpy as np
import pytest

import spmds_core as core
from firmware_sim.targets import TARGETS
from spmds_core.charger import agent as calls
from spmds_core.charger.agent_state import KERNEL, agent_words
from spmds_core.charger.wire import ALPHA, WIDE, Kind
from spmds_py.link.agents import Agents
from spmds_py.link.collector import Collector, Plan
from spmds_py.link.frames import Decoder, Join, Welcome, encode
from spmds_py.link.pricing import Price

SLOT_MS, SLOTS, BUSES = 900_000, 9, np.array([0, 2, 2, 1, 0])
MAX_KW, KWH = np.array([7.0, 11, 3.7, 22, 7]), np.array([5.0, 8, 1, 20, 0])


class Site:
    def __init__(self, rows=3, mcu=None):
        self.agents, self.collector = Agents(SLOTS + 3, rows, MAX_KW, mcu=mcu), Collector(3, rows)
        self.now, self.sent = 0, []
        for address, bus in enumerate(BUSES):
            self.agents.boot(address, 1)
            self.agents.plug(address, 0, SLOTS * 900, KWH[address])
            self.collector.join(address, bus)
        for join in self.say():
            assert isinstance(join, Join)
            self.say(Welcome(2, join.address, join.nonce, join.clock, BUSES[join.address]))

    def say(self, *frames):
        for frame in frames:
            self.agents.receive(self.now, encode(frame))
        self.sent += (sent := self.agents.send(self.now))
        return Decoder().feed(b"".join(data for _, data in sent))

    def collect(self, kind=Kind.LOAD, times=1):
        for _ in range(times):
            for frame in self.say(self.collector.ask(kind)):
                self.collector.hear(frame)
            assert not self.collector.missing

    def open(self, slot=0, slots=SLOTS, **options):
        self.collector.open(Plan(slot * SLOT_MS, SLOT_MS, slots, **options))
        self.collect()
        return self

    def held_kw(self):
        load = np.zeros((3, SLOTS + 3))
        np.add.at(load, BUSES, np.float32(MAX_KW)[:, None] * self.agents.rates())
        return load[:, : self.collector.plan.slots]


def random_price(random, count, mode=WIDE, tau=1.0):
    rows = random.normal(0, 9, (count, SLOTS)) * (random.random((count, SLOTS)) < 0.4)
    columns = random.random((3, 8))[:, :count]
    return Price(
        *map(np.float32, (random.uniform(0, 30, (1, SLOTS)), rows, columns)), mode | ALPHA, 0.004, tau
    )


@pytest.mark.parametrize("count", [0, 2, 6], ids=["no rows", "rows", "more rows than room"])
def test_wide_prices_give_the_kernels_own_bits(count):
    site, random = Site().open(), np.random.default_rng(count)
    states = site.agents.machine.states[:, KERNEL:].copy()
    states.view(np.int32)[:, 0] = SLOTS + 3
    for _ in range(5):
        price = random_price(random, count, tau=0.98)
        site.say(*site.collector.prices(price))
        site.collect()
        load, rows = (np.pad(values, ((0, 0), (0, 3))) for values in price[:2])
        for state, bus in zip(states, BUSES, strict=True):
            core.set_step(state, price.step, price.tau)
            assert core.update(state, SLOTS + 3, load[0], count, price.coefficients[bus], rows.ravel()) == 0
        assert site.agents.rates().tobytes() == states[:, core.SCHEDULE :][:, : SLOTS + 3].tobytes()


def test_each_upload_is_fourteen_times_nearer():
    site = Site().open()
    site.say(*site.collector.prices(random_price(np.random.default_rng(0), 2, mode=0)))
    for times in range(1, 6):
        site.collect()
        assert np.abs(site.collector.load_kw() - site.held_kw()).max() < 22 / 11**times


@pytest.mark.parametrize("seed", range(5))
def test_both_ends_agree_on_the_load_after_frames_are_lost_repeated_and_reordered(seed):
    site, random, down, up = Site().open(), np.random.default_rng(seed), [], []

    def arriving(waiting):
        random.shuffle(waiting)
        due = [frame for frame in waiting if random.random() < 0.5]
        waiting[:] = [frame for frame in waiting if random.random() < 0.6]
        return due

    for _ in range(60):
        down += site.collector.prices(random_price(random, random.integers(5), mode=0))
        down.append(site.collector.ask(Kind.LOAD if random.random() < 0.8 else Kind.CENSUS))
        for frame in arriving(down):
            up += site.say(frame)
        for frame in arriving(up):
            site.collector.hear(frame)
    site.collect(times=7)
    assert site.collector.load_kw() == pytest.approx(site.held_kw(), abs=1e-5)
    site.say(*site.collector.prices(random_price(random, 3)))
    site.collect()
    assert site.collector.behind == []


def test_a_new_plan_slides_the_schedule_and_takes_off_the_metered_energy():
    site = Site().open()
    site.say(*site.collector.prices(random_price(np.random.default_rng(1), 0)))
    before = site.agents.rates()
    site.now = 2 * SLOT_MS
    site.agents.meter(before[:, :2].sum(1) * MAX_KW / 4, 0)
    site.open(slot=2)
    assert site.agents.rates()[:, :7] == pytest.approx(before[:, 2:9], abs=1e-3)
    assert not site.agents.rates()[:, 7:].any()


def test_the_census_counts_part_slots_and_the_horizons_share_of_a_longer_stay():
    site = Site().open(slots=4, elapsed_ms=SLOT_MS // 2)
    site.collect(Kind.CENSUS)
    power, energy = site.collector.sums(Kind.CENSUS)
    assert power == pytest.approx([14, 22, 14.7])
    assert energy == pytest.approx(np.bincount(BUSES, 4 * KWH) * 3.5 / 8.5, rel=1e-4)
    assert site.collector.power_kw(Kind.CENSUS) == pytest.approx(np.tile(power[:, None], 4))


def test_a_cheap_spare_slot_takes_all_the_energy():
    site = Site().open(slots=SLOTS + 1, spare=True)
    load = np.float32([[1e4] * SLOTS + [0]])
    site.say(*site.collector.prices(Price(load, load[:0], np.zeros((3, 0), np.float32), 0, 1.0, 1.0)))
    assert site.held_kw()[:, -1] == pytest.approx(np.bincount(BUSES, 4 * KWH), rel=1e-5)


@pytest.mark.parametrize(
    "mcu", ["cortex-m4", *(pytest.param(name, marks=pytest.mark.slow) for name in [*TARGETS][1:])]
)
def test_machine_code_sends_the_hosts_bytes(mcu):
    sites = Site(), Site(mcu=mcu)
    for site in sites:
        random = np.random.default_rng(0)
        for slot in range(3):
            site.now = slot * SLOT_MS
            site.agents.meter(KWH * slot / 9, MAX_KW / 2)
            site.open(slot)
            for kind in (Kind.CENSUS, Kind.LOAD, Kind.WEIGHTS, Kind.LOAD):
                site.say(*site.collector.prices(random_price(random, 2, mode=0)))
                site.collect(kind)
    assert sites[0].sent == sites[1].sent
    assert sites[0].agents.rates().tobytes() == sites[1].agents.rates().tobytes()


def test_the_last_address_and_bus_plan_a_long_horizon_that_starts_with_many_zeros():
    slots, last, out = 701, 0xFFFE, np.zeros(1500, np.uint8)
    state, collector = np.zeros(agent_words(slots, 1), np.float32), Collector(last + 1, 1)
    assert calls.agent_init(state, state.size, slots, 1, last, 1, 0) == 0
    assert calls.agent_set_rating(state, 60, 320, 1, 8.0) == 0
    assert calls.agent_book(state, slots, np.float32(np.arange(slots) >= 600), 100.0) == 0

    def say(*frames):
        data = np.frombuffer(b"".join(map(encode, frames)), np.uint8).copy()
        calls.agent_receive(state, 0, data, len(data))
        for frame in Decoder().feed(out[: calls.agent_send(state, 0, out, len(out))].tobytes()):
            collector.hear(frame)

    say(Welcome(0, last, 1, 0, last))
    for address in (3, last):
        collector.join(address, address)
    collector.open(Plan(0, SLOT_MS, slots))
    say(collector.ask(Kind.LOAD))
    row, coefficients = np.float32([np.arange(slots) < 651]), np.float32(np.arange(last + 1) == last)[:, None]
    say(*collector.prices(Price(0 * row, row, coefficients, 0, 0.0, 1.0)))
    for _ in range(2):
        say(collector.ask(Kind.LOAD, bits=8))
    assert collector.schedule_kw(last) == pytest.approx(8.0 * (np.arange(slots) >= 651), abs=1e-3)
