"""Writes the wire's test vectors.

python -m tests.py.link.conversation > firmware_sim/export/wire_vectors.txt
"""

import textwrap

import numpy as np

from spmds_core.charger import agent
from spmds_core.charger.agent_state import agent_words
from spmds_core.charger.wire import ALPHA, ASSESS, PASSES_SHIFT, WIDE, Kind
from spmds_py.link.collector import Collector, Plan
from spmds_py.link.frames import Decoder, Entry, Grant, Hello, Poll, Welcome, encode
from spmds_py.link.pricing import Price

HEADING = """\
# Test vectors for version 1 of the wire format (docs/wire.md), as calls on one agent (docs/agent.md).
# A line is a call, its arguments, and after "=" what must come of it. Frames are in hexadecimal.
# The comment above a frame gives its fields. The charger's clock starts at 0, when the site's is 3,600,000.
"""
SITE, SLOT = 3_600_000, 900_000


class Conversation:
    def __init__(self):
        self.lines, self.now = [], 0
        self.state = np.zeros(agent_words(8, 2), np.float32)
        self.collector = Collector(3, 2, SITE)

    def title(self, text):
        self.lines += ["", f"## {text}"]

    def call(self, name, *arguments):
        given = (self.state.size, *arguments) if name == "init" else arguments
        result = getattr(agent, f"agent_{name}")(self.state, *given)
        self.lines.append(" ".join(map(str, [name, *arguments, "=", result])))

    def pilot(self, now):
        self.now = now
        self.call("pilot", now)

    def explain(self, frame):
        def shown(value):
            if hasattr(value, "_fields"):
                fields = " ".join(f"{name}={shown(each)}" for name, each in value._asdict().items())
                return f"{type(value).__name__}({fields})"
            if isinstance(value, tuple):
                return f"[{' '.join(map(shown, value))}]"
            return (
                value.hex()
                if isinstance(value, bytes)
                else f"{value:.7g}"
                if isinstance(value, float)
                else f"{value:d}"
            )

        self.lines += textwrap.wrap(shown(frame), 110, initial_indent="# ", subsequent_indent="#     ")

    def say(self, *frames):
        for frame in frames:
            if not isinstance(frame, bytes):
                self.explain(*Decoder().feed(frame := encode(frame)))
            agent.agent_receive(self.state, self.now, np.frombuffer(frame, np.uint8).copy(), len(frame))
            self.lines.append(f"receive {self.now} {frame.hex()} = 0")

    def listen(self):
        out = np.zeros(99, np.uint8)
        data = out[: agent.agent_send(self.state, self.now, out, len(out))].tobytes()
        for frame in Decoder().feed(data):
            self.explain(frame)
            self.collector.hear(frame)
        self.lines.append(f"send {self.now} = {data.hex()}".rstrip())

    def ask(self, kind, bits):
        self.say(self.collector.ask(kind, bits=bits))
        self.listen()


def text():
    talk = Conversation()
    talk.title("Charger 7 starts, with room for 8 slots and 2 rows. A car wants 4 kWh within 80 minutes")
    talk.call("init", 8, 2, 7, 0xC0DB, 0)
    talk.call("set_rating", 60, 320, 1, 7.25)
    talk.call("plug", 0, 4800, 4.0)
    talk.listen()
    talk.pilot(40)
    talk.say(Welcome(SITE + 20, 7, 0xC0DB, 0, 2))
    talk.listen()
    talk.listen()

    talk.title("A plan of five slots: the census, and the flat load that it starts from")
    talk.collector.join(7, 2)
    talk.collector.open(Plan(SITE, SLOT, 5, 60_000, 0.5))
    talk.ask(Kind.CENSUS, 1)
    talk.ask(Kind.LOAD, 4)

    talk.title("A round with one limit that binds, then one with the paper's step")
    parts = [[30, 12, 0, 7, 21]], [[0, 0, 16, 4, 0]], [[0], [0.25], [0.5]]
    price = Price(*(np.array(part, np.float32) for part in parts), 0, 24.0, 1.0)
    talk.say(*talk.collector.prices(price))
    talk.ask(Kind.LOAD, 3)
    talk.say(*talk.collector.prices(price._replace(mode=ALPHA | WIDE, step=2**-8, tau=0.96875)))
    talk.ask(Kind.LOAD, 8)
    talk.ask(Kind.WEIGHTS, 1)

    talk.title("A proof")
    talk.say(
        *talk.collector.prices(price._replace(mode=ASSESS | WIDE | 2 << PASSES_SHIFT, step=0.5, tau=0.0))
    )
    talk.ask(Kind.PROOF, 1)

    talk.title("A grant for two chargers. This one gets 16 A, then 6 A from the slot's end")
    talk.pilot(1000)
    grant = Grant(
        SITE + 1000, (SITE + SLOT, SITE + 2 * SLOT), (Entry(3, 0, (320, 0)), Entry(7, 221, (160, 60)))
    )
    talk.say(grant)
    talk.pilot(1010)
    talk.call("meter", 0.5, 3.5)
    talk.listen()

    talk.title("A damaged grant, and one that is older, change nothing")
    larger = grant._replace(entries=(Entry(7, 221, (320, 320)),))
    talk.say(encode(larger._replace(stamp=SITE + 1010)).replace(b"\x40\x01", b"\x41\x01", 1))
    talk.say(larger._replace(stamp=SITE + 999))
    talk.pilot(1020)
    talk.listen()

    talk.title("The step down comes a little early, and the grant ends, with no more frames")
    for now in (SLOT - 1000, SLOT - 100, 2 * SLOT - 1000, 2 * SLOT - 100):
        talk.pilot(now)

    talk.title("The controller restarts")
    talk.say(Hello(SITE + talk.now, SITE + talk.now - 5000))
    talk.listen()
    talk.call("unplug")
    talk.listen()

    talk.title("A DC charger on a polled link")
    talk.now = 0
    talk.call("init", 8, 2, 300, 2, 1)
    talk.call("set_rating", 50, 1500, 0, 150.0)
    talk.listen()
    talk.say(Poll(300))
    talk.listen()
    return HEADING + "\n".join(talk.lines) + "\n"


if __name__ == "__main__":
    print(text(), end="")
