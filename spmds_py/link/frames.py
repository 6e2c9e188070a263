"""Frames to bytes and back, as `docs/wire.md` specifies. It shares only constants with the agent.

>>> encode(Poll(address=7)).hex()
'c004070009e709b7c0'
>>> decoder = Decoder()
>>> decoder.feed(bytes.fromhex("c004070009")), decoder.feed(bytes.fromhex("e709b7c0"))
([], [Poll(address=7)])
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from spmds_core.charger.wire import (
    END,
    ESCAPE,
    ESCAPED_END,
    ESCAPED_ESCAPE,
    MAX_PIECES,
    PLUGGED,
    WANTING,
    WIDE,
    WIRE_VERSION,
    Kind,
)

_END, _ESCAPE = bytes([END]), bytes([ESCAPE])
_FOR_END, _FOR_ESCAPE = bytes([ESCAPE, ESCAPED_END]), bytes([ESCAPE, ESCAPED_ESCAPE])
LONGEST_FRAME = 1 << 24
"""A decoder drops a longer one, so that noise with no END in it cannot fill the memory."""


class Hello(NamedTuple):
    stamp: int
    since: int


class Welcome(NamedTuple):
    stamp: int
    address: int
    nonce: int
    clock: int
    bus: int


class Entry(NamedTuple):
    address: int
    news: int
    levels: tuple[int, ...]


class Grant(NamedTuple):
    stamp: int
    ends: tuple[int, ...]
    entries: tuple[Entry, ...]


class Poll(NamedTuple):
    address: int


class Table(NamedTuple):
    base: int
    table: int
    first_bus: int
    first_place: int
    places: int
    values: bytes
    """Little-endian float32, bus by bus."""


class Run(NamedTuple):
    """Some slots of one row: each is `offset + scale * value`."""

    place: int
    first: int
    offset: float
    scale: float
    values: bytes
    """Little-endian uint16, or float32 if the mode is WIDE."""


class Prices(NamedTuple):
    number: int
    plan: int
    bus: int
    table: int
    mode: int
    step: float
    tau: float
    runs: tuple[Run, ...]


class Ask(NamedTuple):
    number: int
    what: int
    bits: int
    prices: int
    table: int
    plan: int
    start: int
    slot_ms: int
    elapsed_ms: int
    slots: int
    spare: int
    rho: float
    first: int
    codes: bytes
    """Two bits for each address from `first` on."""


class Join(NamedTuple):
    address: int
    nonce: int
    clock: int
    max_kw: float
    least: int
    most: int
    slots: int
    rows: int
    phases: int


class Status(NamedTuple):
    address: int
    news: int
    time: int
    held: int
    wish: int
    next_wish: int
    drawn: int
    urgency: int
    slack: int
    plugged: bool
    wanting: bool


class Load(NamedTuple):
    flags: int
    address: int
    ask: int
    skip: int
    step: int
    symbols: bytes


class Figures(NamedTuple):
    """CENSUS, WEIGHTS or PROOF. Each is two numbers that can be summed, and perhaps a symbol a slot."""

    kind: int
    flags: int
    address: int
    ask: int
    first: float
    second: float
    skip: int
    """Or in a PROOF, its step."""
    symbols: bytes


Frame = Hello | Welcome | Grant | Poll | Table | Prices | Ask | Join | Status | Load | Figures

# Each frame's kind, the layout of its fixed fields, and where among them the version stands.
_LAYOUTS: dict[type, tuple[Kind, str, int | None]] = {
    Hello: (Kind.HELLO, "BII", 0),
    Welcome: (Kind.WELCOME, "BIHIIH", 0),
    Grant: (Kind.GRANT, "IB", None),
    Poll: (Kind.POLL, "H", None),
    Table: (Kind.TABLE, "HHHHH", None),
    Prices: (Kind.PRICES, "IHHHBff", None),
    Ask: (Kind.ASK, "IBBHHHIIIHBfH", None),
    Join: (Kind.JOIN, "HBIIfHHHH", 1),
    Status: (Kind.STATUS, "HBIIHHHBB", None),
    Load: (Kind.LOAD, "HBBB", None),
    Figures: (Kind.CENSUS, "HBffB", None),
}
_TYPES = {kind: type_ for type_, (kind, *_) in _LAYOUTS.items()} | {
    Kind.WEIGHTS: Figures,
    Kind.PROOF: Figures,
}
_RUN = struct.Struct("<HHHff")


def unwrap(time: int, near: int) -> int:
    """The time that is nearest to `near` and is `time` modulo 2^32."""
    return near + (time - near + 2**31) % 2**32 - 2**31


def _pack(layout: str, *values: Any) -> bytes:
    """Every 32-bit number of the format is a time or a count that wraps."""
    wrapped = (
        int(value) % 2**32 if code == "I" else value for code, value in zip(layout, values, strict=True)
    )
    return struct.pack(f"<{layout}", *wrapped)


def content_of(frame: Frame) -> bytes:
    """Its kind and its fields."""
    first: int
    first, layout, version_at = _LAYOUTS[type(frame)]
    fields: list[Any] = list(frame)
    tail = b""
    match frame:
        case Grant(stamp, ends, entries):
            if not 0 < len(ends) <= MAX_PIECES:
                raise ValueError(f"a grant has 1 to {MAX_PIECES} pieces, not {len(ends)}")
            fields, tail = [stamp, len(ends)], _pack("I" * len(ends), *ends)
            entry = struct.Struct(f"<HB{len(ends)}H")
            tail += b"".join(entry.pack(address, news, *levels) for address, news, levels in entries)
        case Prices():
            size = 4 if frame.mode & WIDE else 2
            for place, start, offset, scale, values in fields.pop():
                tail += _RUN.pack(place, start, len(values) // size, offset, scale) + values
        case Table() | Ask():
            tail = fields.pop()
        case Join():
            first |= fields.pop() << 4
        case Status():
            first |= WANTING * bool(fields.pop()) | PLUGGED * bool(fields.pop())
        case Load():
            first, tail = first | fields.pop(0), fields.pop()
        case Figures():
            first, tail = fields.pop(0) | fields.pop(0), fields.pop()
    if version_at is not None:
        fields.insert(version_at, WIRE_VERSION)
    return bytes([first]) + _pack(layout, *fields) + tail


def seal(content: bytes) -> bytes:
    """A kind and its fields as they go on the wire: with the CRC, escaped, and between two ENDs."""
    content += zlib.crc32(content).to_bytes(4, "little")
    return _END + content.replace(_ESCAPE, _FOR_ESCAPE).replace(_END, _FOR_END) + _END


def encode(frame: Frame) -> bytes:
    return seal(content_of(frame))


def _runs(tail: bytes, size: int) -> Iterator[Run]:
    at = 0
    while at < len(tail):
        place, first, count, offset, scale = _RUN.unpack_from(tail, at)
        (values,) = struct.unpack_from(f"{count * size}s", tail, at + _RUN.size)
        yield Run(place, first, offset, scale, values)
        at += _RUN.size + len(values)


def _parse(content: bytes) -> Frame | None:
    """Raises `struct.error` if fields are cut short."""
    kind, flags = content[0] & 15, content[0] & 0xF0
    if kind not in _TYPES or (flags and kind <= Kind.ASK):
        return None
    type_: Any = _TYPES[kind]  # type: ignore[index]
    _, layout, version_at = _LAYOUTS[type_]
    fields, tail = (
        list(struct.unpack_from(f"<{layout}", content, 1)),
        content[1 + struct.calcsize(f"<{layout}") :],
    )
    if version_at is not None and fields.pop(version_at) != WIRE_VERSION:
        return None
    if type_ is Load:
        fields = [flags, *fields, tail]
    elif type_ is Figures:
        fields = [kind, flags, *fields, tail]
    elif type_ is Join:
        fields.append(flags >> 4)
    elif type_ is Status:
        fields += [bool(flags & PLUGGED), bool(flags & WANTING)]
    elif type_ is Grant:
        if not 0 < (pieces := fields.pop()) <= MAX_PIECES:
            return None
        entries = struct.iter_unpack(f"<HB{pieces}H", tail[4 * pieces :])
        fields += [struct.unpack_from(f"<{pieces}I", tail), tuple(Entry(e[0], e[1], e[2:]) for e in entries)]
    elif type_ is Prices:
        fields.append(tuple(_runs(tail, 4 if fields[4] & WIDE else 2)))
    elif type_ in (Table, Ask):
        fields.append(tail)
    return type_(*fields)


class Decoder:
    """Takes one stream of bytes, in any pieces. Whatever they are, it does not raise."""

    def __init__(self) -> None:
        self.dropped = 0
        """Frames that were damaged, cut short, of another version or of no known kind."""
        self._rest = bytearray()

    def feed(self, data: bytes) -> list[Frame]:
        """The sound frames that these bytes complete."""
        *closed, rest = bytes(data).split(_END)
        if closed:
            closed[0] = bytes(self._rest) + closed[0]
            self._rest.clear()
        self._rest += rest[: LONGEST_FRAME + 1 - len(self._rest)]
        frames = [self._open(stuffed) for stuffed in closed if stuffed]
        self.dropped += frames.count(None)
        return [frame for frame in frames if frame is not None]

    @staticmethod
    def _open(stuffed: bytes) -> Frame | None:
        escapes = stuffed.count(_FOR_END) + stuffed.count(_FOR_ESCAPE)
        if len(stuffed) > LONGEST_FRAME or stuffed.count(_ESCAPE) != escapes:
            return None
        whole = stuffed.replace(_FOR_END, _END).replace(_FOR_ESCAPE, _ESCAPE)
        if len(whole) < 5 or zlib.crc32(whole[:-4]) != int.from_bytes(whole[-4:], "little"):
            return None
        try:
            return _parse(whole[:-4])
        except struct.error:
            return None
