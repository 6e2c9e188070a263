"""Both parsers on damaged bytes, and on nonsense that has a right CRC."""

import random

import numpy as np
import pytest

from spmds_core.charger import agent as calls
from spmds_core.charger.agent_state import agent_words
from spmds_core.charger.wire import Kind
from spmds_py.link.collector import Collector, Plan
from spmds_py.link.concentrator import Concentrator
from spmds_py.link.frames import LONGEST_FRAME, Decoder, Hello, Poll, Welcome, content_of, encode, seal
from spmds_py.link.pricing import Price
from tests.py.link.rig import Rig

SLOTS, ROWS, GUARD = 7, 2, 0x5AFEC0DE
EXTREMES = [
    bytes.fromhex(text) for text in ("00", "ff", "7f", "80", "c0", "db", "ffff", "0000c07f", "0000807f")
]


class Talk:
    """Sound frames of every kind that a controller sends, each the next that the rig's agent would take."""

    def __init__(self, seed, **options):
        self.chance, self.values = random.Random(seed), np.random.default_rng(seed)
        self.rig = Rig(slots=SLOTS, rows=ROWS, **options).join().plug(hours=1.5, kwh=5)
        self.collector, self.join = Collector(1, ROWS), None
        self.collector.join(0, 0)

    def frames(self):
        rig, collector, chance = self.rig, self.collector, self.chance
        rig.time += chance.choice([1, 100, 5000])
        if chance.random() < 0.2 or not collector.plan_number:
            collector.open(Plan(rig.time, 900_000, chance.randint(2, SLOTS), spare=chance.random() < 0.3))
        load, rows = self.values.uniform(0, 9, (2, ROWS, collector.plan.slots)).astype(np.float32)
        price = Price(
            load[:1], rows, self.values.random((1, ROWS), np.float32), chance.choice([0, 2, 9]), 3, 1
        )
        return [
            rig.welcome_for(self.join) if self.join else Hello(rig.time, 0),
            rig.grant(*((chance.randint(0, 200), minutes + 1) for minutes in range(chance.randint(1, 6)))),
            Poll(0),
            collector.ask(Kind.CENSUS),
            *collector.prices(price),
            collector.ask(chance.choice([Kind.LOAD, Kind.WEIGHTS, Kind.PROOF])),
        ]

    def mutated(self, data):
        data, chance = bytearray(data), self.chance
        for _ in range(chance.choice([1, 1, 2, 5])):
            at, new = chance.randrange(len(data) + 1), chance.choice([*EXTREMES, chance.randbytes(3), b""])
            data[at : at + chance.choice([len(new), len(new), len(new), 0, 1, 99])] = new
        return bytes(data)

    def answers(self):
        sent = [data for _, data in self.rig.agents.send(self.rig.now)]
        frames = Decoder().feed(b"".join(sent))
        assert len(frames) == len(sent)
        self.join = next((frame for frame in frames if hasattr(frame, "nonce")), None)
        return frames


def nonsense(talk, rounds):
    """Yields after each frame. Its kind, fields and length are mutated under a right CRC."""
    for turn in range(rounds):
        if turn % 25 == 24:  # a wild number or stamp can leave it deaf, as a forgery would
            talk.rig.boot(restore=True)
            talk.rig.join()
            talk.collector.join(0, 0)
        for frame in talk.frames():
            content = content_of(frame)
            data = seal(talk.mutated(content) if talk.chance.random() < 0.3 else content)
            cut = talk.chance.randrange(len(data))
            talk.rig.say(data[:cut], data[cut:])
            answers = talk.answers()
            for answer in answers:
                talk.collector.hear(answer)
            yield answers


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_frame_changes_no_current_and_no_schedule(seed):
    talk, damaged = Talk(seed), 0
    rig = talk.rig
    for _ in range(150):
        for frame in talk.frames():
            before = rig.pilot(), rig.agents.rates().tobytes()
            if not Decoder().feed(b"\xc0" + (data := talk.mutated(encode(frame))) + b"\xc0"):
                damaged += 1
                rig.say(data, talk.chance.randbytes(talk.chance.randrange(9)), b"\xc0")
                assert (rig.pilot(), rig.agents.rates().tobytes()) == before
            rig.say(frame)
            for answer in talk.answers():
                talk.collector.hear(answer)
    assert damaged > 700


@pytest.mark.parametrize("seed", range(3))
def test_nonsense_writes_nothing_outside_the_agent_and_leaves_it_legal(seed):
    talk, words, kinds = Talk(seed), agent_words(SLOTS, ROWS), set()
    memory = np.full((3, words), GUARD, np.uint32)
    machine, memory[1] = talk.rig.agents.machine, talk.rig.agents.machine.states.view(np.uint32)
    machine.states = memory[1:2].view(np.float32)
    for answers in nonsense(talk, 400):
        assert (memory[::2] == GUARD).all()
        assert (level := talk.rig.pilot()) == 0 or 60 <= level <= 320
        rates = talk.rig.agents.rates()
        assert 0 <= rates.min() <= rates.max() <= SLOTS
        kinds |= {content_of(answer)[0] & 15 for answer in answers}
    assert kinds == set(range(Kind.JOIN, Kind.PROOF + 1))


@pytest.mark.parametrize("mcu", ["cortex-m4", pytest.param("cortex-m0plus", marks=pytest.mark.slow)])
def test_nonsense_brings_no_fault_on_a_chip_and_the_hosts_answers(mcu):
    host, chip = Talk(9), Talk(9, mcu=mcu)
    for ours, theirs in zip(nonsense(host, 60), nonsense(chip, 60), strict=True):
        assert list(map(encode, ours)) == list(map(encode, theirs))
        assert host.rig.pilot() == chip.rig.pilot()


@pytest.mark.parametrize("seed", range(3))
def test_the_controllers_end_takes_nonsense_with_finite_sums(seed):
    talk, decoder, hub = Talk(seed), Decoder(), Concentrator(0)
    collector, taken = talk.collector, 0
    hub.hear(Welcome(0, 0, 0, 0, 0))
    for _ in range(300):
        for frame in talk.frames():
            talk.rig.say(frame)
            for sound in [frame, *talk.answers()]:
                for data in (talk.mutated(encode(sound)), seal(talk.mutated(content_of(sound)))):
                    for heard in decoder.feed(data):
                        taken += 1
                        collector.hear(heard)
                        for passed in filter(None, [*hub.hear(heard), hub.reply()]):
                            encode(passed)
        sums = collector.load_kw(), collector.sums(Kind.PROOF), collector.power_kw(Kind.WEIGHTS)
        assert all(np.isfinite(each).all() for each in sums)
    assert min(taken, decoder.dropped) > 1000


def test_noise_with_no_end_does_not_fill_the_decoders_memory():
    decoder = Decoder()
    for _ in range(3):
        assert decoder.feed(bytes(LONGEST_FRAME)) == []
    assert len(decoder._rest) <= LONGEST_FRAME + 1
    assert (decoder.feed(encode(Poll(3))), decoder.dropped) == ([Poll(3)], 1)


def test_every_damaged_or_torn_saved_session_is_refused():
    rig, saved = Rig().join().plug(), np.zeros(calls.SAVED_BYTES, np.uint8)
    state = rig.agents.machine.states[0]
    assert calls.agent_save(state, saved, len(saved)) == 0
    flipped = [saved ^ np.packbits(np.arange(8 * len(saved)) == bit) for bit in range(8 * len(saved))]
    torn = [
        np.r_[saved[:kept], np.full(len(saved) - kept, fill, np.uint8)]
        for kept in range(20)
        for fill in (0, 255)
    ]
    for data, sound in [(saved, True), *((data, False) for data in flipped + torn), (saved[:-1], False)]:
        rig.boot()
        assert (calls.agent_restore(state, rig.now, data, len(data)) == 0) == sound
        rig.join().say(rig.grant((160, 5)))
        assert rig.pilot() == 160 * sound
