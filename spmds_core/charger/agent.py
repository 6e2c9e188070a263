"""The agent: a whole charger's logic, from bytes in to a safe current out. `docs/agent.md` explains it.

It has no I/O, clock or allocator. The caller owns one buffer of `agent_words(K, rows)` float32 words, tells
it of the car, the meter and the link, and passes its own clock in ms as `now`, which may wrap.

>>> import numpy as np
>>> from spmds_core.charger.agent_state import agent_words
>>> agent, out = np.zeros(agent_words(52, 8), np.float32), np.zeros(64, np.uint8)
>>> agent_init(agent, agent.size, 52, 8, 7, 1, 0), agent_set_rating(agent, 60, 320, 1, 7.36)
(0, 0)
>>> agent_plug(agent, 0, 8 * 3600, 20.0), agent_pilot(agent, 0)  # nothing is granted yet
(0, 0)
>>> out[: agent_send(agent, 0, out, out.size)].tobytes()[:5].hex()  # JOIN, on one phase, from address 7
'c018070001'
"""

from typing import Any

from numba import float32, int16, int32

from spmds_core.compiler.jit import compiled, inlined
from spmds_core.compiler.lanes import clip, to_float, within
from spmds_core.compiler.memory import at, holds, holds_bytes, view

from .agent_grants import FIRST_WAIT_MS, level_now, pass_time, tell
from .agent_in import take_byte
from .agent_out import next_byte, open_frame
from .agent_plan import HALF
from .agent_state import (
    ADDRESS,
    AGENT_HEADER,
    AGENT_MARK,
    BACKOFF,
    BOOKED,
    DRAWN,
    DROPPING,
    EARLY,
    FIELDS,
    FLAGS,
    FULL_KW,
    IN_KIND,
    LEAST,
    LEAVE,
    MARK,
    METERED_KWH,
    MOST,
    NEEDED_KWH,
    NEWS,
    NONCE,
    OUT_LENGTH,
    PHASES_SHIFT,
    POLLED,
    POSED,
    REAL_SLOTS,
    ROOM,
    ROWS,
    SYNCED,
    TIMED,
    TURN,
    WARM,
    caps_of,
    change,
    has,
    words_of,
)
from .kernel import MAX_SLOTS
from .projection import ONE, RANGE, ZERO
from .step import Status
from .wire import MAX_LEVEL, PLUGGED, WANTING, Kind, add_to_crc, byte_of

MAX_ROWS = 16384
MAX_STAY_SECONDS = 1_000_000
SAVED_BYTES = 24  # five words and their CRC
_LEAST_AC_LEVEL = 60  # the pilot signal can say 6 to 80 A
_MOST_AC_LEVEL = 800
_LEAST_KW = float32(2.0**-20)


@inlined
def _is_set_up(agent: Any) -> Any:
    if not (holds(agent, AGENT_HEADER) and view(agent, int32)[MARK] == AGENT_MARK):
        return False
    return holds(agent, words_of(view(agent, int16)[ROOM], view(agent, int16)[ROWS]))


@inlined
def _is_rated(agent: Any) -> Any:
    return _is_set_up(agent) and view(agent, int16)[MOST] > 0


@inlined
def _is_amount(value: Any) -> Any:
    return within(value + ZERO, RANGE)


@compiled
def agent_init(agent: Any, words: int, slots: int, rows: int, address: int, nonce: int, polled: int) -> int:
    """Set up an agent in `words` words, with room for plans of `slots` slots and for `rows` coefficients.

    `nonce` must differ at each boot. A `polled` agent sends only when the controller gives it a turn.
    """
    if not (words >= AGENT_HEADER and holds(agent, words)):
        return int32(Status.BAD_SIZE.value)
    whole, halves = view(agent, int32), view(agent, int16)
    whole[MARK] = 0
    if not (0 < slots <= MAX_SLOTS and 0 <= rows <= MAX_ROWS and words >= words_of(slots, rows)):
        return int32(Status.BAD_SIZE.value)
    if not 0 <= address < 0xFFFF:
        return int32(Status.BAD_VALUE.value)
    for word in range(words_of(slots, rows)):
        whole[word] = 0
    whole[MARK], whole[NONCE], whole[FLAGS] = AGENT_MARK, int32(nonce), POLLED if polled != 0 else 0
    halves[ROOM], halves[ROWS], halves[ADDRESS] = slots, rows, int16(address)
    halves[NEWS], halves[BACKOFF], halves[IN_KIND] = nonce & 0xFF, FIRST_WAIT_MS, DROPPING
    return int32(Status.OK.value)


@compiled
def agent_set_rating(agent: Any, least: int, most: int, phases: int, max_kw: float) -> int:
    """Say, once, which levels the charger can give, and its power at `most`. `phases` is 0 for DC."""
    if not _is_set_up(agent) or _is_rated(agent):
        return int32(Status.NOT_READY.value)
    lowest = int32(_LEAST_AC_LEVEL if phases != 0 else 1)
    highest = int32(_MOST_AC_LEVEL if phases != 0 else MAX_LEVEL)
    if not (0 <= phases <= 3 and lowest <= least <= most <= highest and _LEAST_KW <= float32(max_kw) < RANGE):
        return int32(Status.BAD_VALUE.value)
    halves = view(agent, int16)
    halves[LEAST], halves[MOST] = least, most
    change(at(agent, 0), 0, int32(phases << PHASES_SHIFT))
    at(agent, 0)[FULL_KW] = float32(max_kw)
    return int32(Status.OK.value)


@compiled
def agent_pilot(agent: Any, now: int) -> int:
    """The level that the car may draw now: tenths of an amp, or of a kW for DC. Zero if anything is wrong."""
    if not _is_rated(agent):
        return int32(0)
    pass_time(at(agent, 0), int32(now))
    return level_now(at(agent, 0))


@compiled
def agent_unplug(agent: Any) -> int:
    """The car has left. This ends a booking too."""
    if not _is_rated(agent):
        return int32(Status.NOT_READY.value)
    own, halves = at(agent, 0), view(agent, int16)
    if has(own, PLUGGED):
        tell(own)
    change(own, PLUGGED | WANTING | BOOKED | WARM | POSED, 0)
    own[NEEDED_KWH] = own[METERED_KWH] = ZERO
    halves[DRAWN] = 0
    if halves[IN_KIND] == Kind.PRICES.value:  # they were for the last car
        halves[IN_KIND] = DROPPING
    return int32(Status.OK.value)


@compiled
def agent_plug(agent: Any, now: int, stay_seconds: int, kwh: float) -> int:
    """A car has plugged in, and wants `kwh` from the grid. If that is refused, there is no session at all."""
    if not _is_rated(agent):
        return int32(Status.NOT_READY.value)
    own, words = at(agent, 0), view(agent, int32)
    agent_pilot(own, int32(now))
    agent_unplug(own)
    if not (0 < stay_seconds <= MAX_STAY_SECONDS and _is_amount(float32(kwh))):
        return int32(Status.BAD_VALUE.value)
    own[NEEDED_KWH], words[LEAVE] = float32(kwh) + ZERO, int32(words[EARLY] + int32(1000 * stay_seconds))
    change(own, TIMED, PLUGGED | (WANTING if float32(kwh) > ZERO else 0) | (TIMED if has(own, SYNCED) else 0))
    tell(own)
    return int32(Status.OK.value)


@compiled
def agent_book(agent: Any, slots: int, cap: Any, kwh: float) -> int:
    """Plan for a car that is not here yet. `cap` is its highest rate in each slot of the next plan.

    A booking takes part in planning and draws nothing. `agent_plug` replaces it.
    """
    if not _is_rated(agent):
        return int32(Status.NOT_READY.value)
    own, halves = at(agent, 0), view(agent, int16)
    agent_unplug(own)
    if not (0 < slots <= halves[ROOM] and holds(cap, slots)):
        return int32(Status.BAD_SIZE.value)
    for t in range(int32(slots)):
        share = at(cap, 0)[t]
        if not ZERO <= share <= ONE:
            return int32(Status.BAD_VALUE.value)
        caps_of(own)[t] = share + ZERO
    if not _is_amount(float32(kwh)):
        return int32(Status.BAD_VALUE.value)
    own[NEEDED_KWH], halves[REAL_SLOTS] = float32(kwh) + ZERO, slots
    change(own, 0, BOOKED)
    return int32(Status.OK.value)


@compiled
def agent_meter(agent: Any, kwh: float, kw: float) -> int:
    """The meter's reading: the energy since the car plugged in, and the power now."""
    if not _is_rated(agent):
        return int32(Status.NOT_READY.value)
    if not (_is_amount(float32(kwh)) and _is_amount(float32(kw))):
        return int32(Status.BAD_VALUE.value)
    own, halves = at(agent, 0), view(agent, int16)
    if has(own, PLUGGED):
        level = float32(kw) / own[FULL_KW] * to_float(int32(halves[MOST]))
        own[METERED_KWH], halves[DRAWN] = float32(kwh), int32(clip(level + HALF, float32(MAX_LEVEL)))
    if has(own, WANTING) and float32(kwh) >= own[NEEDED_KWH]:
        change(own, WANTING, 0)
        tell(own)
    return int32(Status.OK.value)


@compiled
def agent_receive(agent: Any, now: int, data: Any, count: int) -> int:
    """Take `count` bytes from the link, in any pieces. `now` must be read after they arrived."""
    if not _is_rated(agent):
        return int32(Status.NOT_READY.value)
    if count < 0 or (count > 0 and not holds_bytes(data, count)):
        return int32(Status.BAD_SIZE.value)
    agent_pilot(at(agent, 0), int32(now))
    for index in range(int32(count)):
        take_byte(at(agent, 0), int32(at(data, 0)[index]))
    return int32(Status.OK.value)


@compiled
def agent_send(agent: Any, now: int, out: Any, room: int) -> int:
    """Write up to `room` bytes for the link, and return how many. They are all of one frame."""
    if not (_is_rated(agent) and room > 0 and holds_bytes(out, room)):
        return int32(0)
    own, halves = at(agent, 0), view(agent, int16)
    agent_pilot(own, int32(now))
    if halves[OUT_LENGTH] == 0 and (has(own, TURN) or not has(own, POLLED)):
        change(own, TURN, 0)
        open_frame(own)
    count = int32(0)
    while count < room and halves[OUT_LENGTH] != 0:
        byte = next_byte(own)
        at(out, 0)[count] = byte
        count = int32(count + 1)
    return count


@compiled
def agent_save(agent: Any, out: Any, room: int) -> int:
    """Write the session as SAVED_BYTES bytes, to keep through a reboot. No grant is ever kept."""
    if not _is_rated(agent):
        return int32(Status.NOT_READY.value)
    if not (room >= SAVED_BYTES and holds_bytes(out, room)):
        return int32(Status.BAD_SIZE.value)
    crc = int32(AGENT_MARK)
    for index in range(int32(SAVED_BYTES)):
        byte = int32(crc & 0xFF)  # the CRC of bytes that end with their own CRC is zero
        if index < SAVED_BYTES - 4:
            byte = byte_of(view(at(agent, FLAGS), int32), int32(index))
        at(out, 0)[index] = byte
        crc = add_to_crc(crc, byte)
    return int32(Status.OK.value)


@compiled
def agent_restore(agent: Any, now: int, data: Any, count: int) -> int:
    """Take up a saved session, before any bytes are received. A damaged one leaves no session at all."""
    if not _is_rated(agent) or has(at(agent, 0), SYNCED):
        return int32(Status.NOT_READY.value)
    own, words = at(agent, 0), view(agent, int32)
    agent_pilot(own, int32(now))
    agent_unplug(own)
    if not (count == SAVED_BYTES and holds_bytes(data, count)):
        return int32(Status.BAD_SIZE.value)
    view(agent, int16)[IN_KIND] = DROPPING  # FIELDS is needed here
    saved, crc = at(own, FIELDS - FLAGS), int32(AGENT_MARK)
    kept = view(saved, int32)
    for index in range(int32(SAVED_BYTES)):
        byte, word = int32(at(data, 0)[index]), int32(FLAGS + (index >> 2))
        kept[word] = int32(((kept[word] >> 8) & 0xFFFFFF) | (byte << 24))
        crc = add_to_crc(crc, byte)
    if not (crc == 0 and _is_amount(saved[NEEDED_KWH]) and _is_amount(saved[METERED_KWH])):
        return int32(Status.BAD_VALUE.value)
    if kept[FLAGS] & PLUGGED != 0:
        for word in range(int32(NEEDED_KWH), int32(EARLY + 1)):
            words[word] = kept[word]
        change(own, TIMED, int32(kept[FLAGS] & (PLUGGED | WANTING | TIMED)))
    return int32(Status.OK.value)
