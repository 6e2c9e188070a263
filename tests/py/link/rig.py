"""One agent with a controller that says exactly what a test tells it to."""

from spmds_py.link.agents import Agents
from spmds_py.link.frames import Decoder, Entry, Grant, Welcome, encode

MINUTE = 60_000


class Rig:
    """`time` is the site's. The agent's own clock is `skew` ahead of it."""

    def __init__(self, time=1_000_000, skew=-999_000, slots=8, rows=2, **options):
        self.time, self.skew, self.nonce = time, skew, 0
        self.agents = Agents(slots, rows, [7.36], **options)
        self.boot()

    @property
    def now(self):
        return self.time + self.skew

    def boot(self, restore=False):
        self.nonce += 1
        self.agents.boot(0, self.nonce, restore, self.now)

    def say(self, *frames):
        for frame in frames:
            self.agents.receive(self.now, frame if isinstance(frame, bytes) else encode(frame))

    def listen(self):
        return Decoder().feed(b"".join(data for _, data in self.agents.send(self.now)))

    def welcome_for(self, join):
        return Welcome(self.time, 0, join.nonce, join.clock, 0)

    def join(self):
        self.say(self.welcome_for(self.listen()[0]))
        return self

    def plug(self, hours=8, kwh=20):
        self.agents.plug(0, self.now, int(hours * 3600), kwh)
        return self

    def grant(self, *pieces, news=0):
        """A grant stamped now, of `(level, minutes from now)` pieces."""
        levels, minutes = zip(*pieces, strict=True)
        return Grant(
            self.time, tuple(self.time + int(m * MINUTE) for m in minutes), (Entry(0, news, levels),)
        )

    def pilot(self, after_ms=0):
        self.time += after_ms
        return int(self.agents.pilots(self.now)[0])
