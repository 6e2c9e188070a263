"""How long bytes take on each kind of link, and a record of what crossed one.

>>> round(MEDIA["can"].seconds(16) * 1000, 3)  # two CAN frames
1.024
"""

from dataclasses import dataclass, field, replace

import numpy as np

from spmds_py.model import Faults
from spmds_py.model.checks import Flags, one_of

POLL_TIMEOUT_SECONDS = 0.02
"""How long a polled link is left silent for an answer that does not come."""


@dataclass(frozen=True)
class Medium:
    """A model of a link. Its times are estimates, from the rate and the framing alone."""

    name: str
    bit_rate: float
    bits_a_byte: float = 8
    packet_bytes: int = 1 << 30
    """The most of a frame that one packet holds."""
    packet_bits: float = 0
    """What each packet costs beside its bytes."""
    latency_seconds: float = 0.0
    shared: bool = True
    """Whether all frames, both ways, queue for one wire. If not, each charger has a link of its own."""
    polled: bool = False
    turnaround_seconds: float = 0.0
    """The silence before another party speaks."""

    def seconds(self, count: int) -> float:
        """How long a frame of `count` bytes holds the wire."""
        packets = -(-count // self.packet_bytes)
        return (count * self.bits_a_byte + packets * self.packet_bits) / self.bit_rate

    def delay(self, faults: Faults, random: np.random.Generator) -> float:
        """The seconds from a frame's leaving to its arrival."""
        mean = faults.latency_ms / 1000
        return self.latency_seconds + (random.exponential(mean) if mean else 0.0)


MEDIA = {
    medium.name: medium
    for medium in (
        # An 11-bit identifier makes 47 bits of framing. Bit stuffing adds about 15 % to all but 13 of them.
        Medium("can", 250_000, bits_a_byte=9.25, packet_bytes=8, packet_bits=54),
        # A start, a parity and a stop bit, and Modbus RTU's gap of 3.5 characters.
        Medium("rs485", 19_200, bits_a_byte=11, polled=True, turnaround_seconds=3.5 * 11 / 19_200),
        Medium("plc", 5_000),
        # UDP over IPv4, on a poor mobile or wireless link.
        Medium("ip", 1_000_000, packet_bytes=1472, packet_bits=8 * 28, latency_seconds=0.05, shared=False),
    )
}


def find_medium(name: str, faults: Faults | None = None) -> Medium:
    """The link of this name, at the bit rate of `faults` if they set one."""
    one_of("link", name, tuple(MEDIA))
    if faults is None or faults.bit_rate == Faults.bit_rate:
        return MEDIA[name]
    return replace(MEDIA[name], bit_rate=faults.bit_rate)


def lost_and_damaged(faults: Faults, random: np.random.Generator, count: int) -> tuple[Flags, Flags]:
    """Of so many hearers, those that miss a frame, and those that get it with a wrong byte."""
    lost, damaged = random.random((2, count)) < [[faults.loss], [faults.garble]]
    return lost, damaged & ~lost


def garbled(data: bytes, random: np.random.Generator) -> bytes:
    """A frame with one byte wrong."""
    damaged = bytearray(data)
    damaged[random.integers(len(data))] ^= int(random.integers(1, 256))
    return bytes(damaged)


@dataclass
class Capture:
    """Every frame as it was sent: when it began, `"down"` to chargers or `"up"` from one, and its bytes."""

    frames: list[tuple[float, str, bytes]] = field(default_factory=list)

    def add(self, seconds: float, direction: str, data: bytes) -> None:
        self.frames.append((seconds, direction, data))

    def csv(self) -> str:
        in_order = sorted(self.frames, key=lambda frame: frame[0])
        rows = (f"{seconds:.6f},{direction},{data.hex()}\n" for seconds, direction, data in in_order)
        return "seconds,direction,bytes\n" + "".join(rows)
