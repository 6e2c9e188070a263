"""The agent's clock, its joining and its grant: all that decides the current. It uses no float and no plan.

flags             means                     ends when                      and then
none              the time is not known     WELCOME with its nonce         SYNCED, JOINED
SYNCED, JOINED    grants are followed       HELLO from a newer controller  SYNCED
SYNCED            likewise, and JOIN goes   a newer WELCOME                SYNCED, JOINED
any                                         the clock proves wrong         none, and no grant
"""

from typing import Any

from numba import int16, int32

from spmds_core.compiler.jit import inlined
from spmds_core.compiler.memory import at, view

from .agent_state import (
    ADDRESS,
    ANSWER,
    BACKOFF,
    BUS,
    EARLY,
    ENDS,
    FIELDS,
    HELD,
    JOINED,
    LATE,
    LEAST,
    LEAVE,
    LEVELS,
    MOST,
    NEWS,
    NONCE,
    NOW,
    NUMBERED,
    PIECES,
    POSED,
    SYNCED,
    TABLE,
    TIMED,
    UNTOLD,
    WAIT,
    WELCOMED,
    change,
    has,
    newer,
)
from .wire import MAX_LEVEL, MAX_PIECES, MAX_REACH_MS, PLUGGED, WANTING, WIRE_VERSION

FIRST_WAIT_MS = 4000
LAST_WAIT_MS = 32000
_DRIFT_BITS = 12  # the two clocks may differ by one part in 2^12
_ROUNDING_MS = 2  # of both clocks to whole ms, and of the drift
_VAGUE_MS = 2000  # bounds this far apart are worth a new JOIN
_REJOIN_BITS = 19  # but only 2^19 ms after the last
_LONG_BITS = 29  # 2^29 ms is six days: times further apart than that are not trusted
_NONCE_STEP = 0x61C88647  # far from any count of boots

# Where a GRANT's fields are in FIELDS, whatever its number of pieces.
GRANT_PIECES = 1
GRANT_ENDS = 2
GRANT_ADDRESS = GRANT_ENDS + MAX_PIECES
GRANT_NEWS = GRANT_ADDRESS + 1
GRANT_LEVELS = GRANT_NEWS + 1


@inlined
def tell(agent: Any) -> None:
    """There is news of the car: send STATUS now, and again until the controller has it."""
    halves = view(agent, int16)
    halves[NEWS] = (halves[NEWS] + 1) & 0xFF
    halves[WAIT], halves[BACKOFF] = 0, FIRST_WAIT_MS
    change(agent, 0, UNTOLD | ANSWER)


@inlined
def pass_time(agent: Any, now: int) -> None:
    """Move both bounds on the site time. If they cannot be right, start again with no grant."""
    words, halves = view(agent, int32), view(agent, int16)
    passed = int32(now - words[NOW])
    sound = passed >> _LONG_BITS == 0
    if sound:
        drift = int32(int32((words[NOW] & ((1 << _DRIFT_BITS) - 1)) + passed) >> _DRIFT_BITS)
        words[EARLY] = int32(words[EARLY] + passed - drift)
        words[LATE] = int32(words[LATE] + passed + drift)
        halves[WAIT] = max(int32(halves[WAIT] - passed), int32(0))
    words[NOW] = now
    if not sound or (has(agent, SYNCED) and newer(words[EARLY], words[LATE])):
        words[NONCE] = int32(words[NONCE] + _NONCE_STEP)  # a WELCOME on its way speaks of the old clock
        halves[PIECES] = halves[WAIT] = 0
        change(agent, SYNCED | JOINED | TIMED, 0)
    if int32(words[EARLY] - words[HELD]) > 1 << _LONG_BITS:  # or in time it would wrap, and seem new
        words[HELD] = int32(words[EARLY] - (1 << _LONG_BITS))
        halves[PIECES] = 0


@inlined
def level_now(agent: Any) -> Any:
    """The lowest level of any piece that the site time may be in, if the charger can give it."""
    words, halves = view(agent, int32), view(agent, int16)
    level = int32(halves[MOST])
    for piece in range(int32(halves[PIECES])):
        if newer(words[ENDS + piece], words[EARLY]):
            level = min(level, int32(halves[LEVELS + piece]))
        if newer(words[ENDS + piece], words[LATE]):
            return level if level >= halves[LEAST] and has(agent, WANTING) else int32(0)
    return int32(0)


@inlined
def wants_to_join(agent: Any) -> Any:
    words = view(agent, int32)
    vague = int32(words[LATE] - words[EARLY]) > _VAGUE_MS
    waited = int32(words[EARLY] - words[WELCOMED]) >> _REJOIN_BITS > 0
    return not has(agent, JOINED) or (vague and waited)


@inlined
def _hear_stamp(agent: Any, stamp: int) -> None:
    words = view(agent, int32)
    if newer(int32(stamp - _ROUNDING_MS), words[EARLY]):
        words[EARLY] = int32(stamp - _ROUNDING_MS)


@inlined
def take_hello(agent: Any) -> None:
    words, halves, fields = view(agent, int32), view(agent, int16), view(at(agent, FIELDS), int32)
    version, stamp, since = fields[0], fields[1], fields[2]
    if version == WIRE_VERSION and has(agent, JOINED):
        _hear_stamp(agent, stamp)
        if newer(since, words[WELCOMED]):
            halves[WAIT], halves[BACKOFF] = 0, FIRST_WAIT_MS
            change(agent, JOINED, 0)


@inlined
def take_welcome(agent: Any) -> None:
    words, halves, fields = view(agent, int32), view(agent, int16), view(at(agent, FIELDS), int32)
    version, stamp, address, nonce = fields[0], fields[1], fields[2], fields[3]
    age = int32(words[NOW] - fields[4])  # of the JOIN that it answers
    if version != WIRE_VERSION or int16(address) != halves[ADDRESS] or nonce != words[NONCE]:
        return
    if age >> _LONG_BITS != 0:
        return
    late = int32(stamp + age + (age >> _DRIFT_BITS) + _ROUNDING_MS)
    if not has(agent, SYNCED):
        early = int32(stamp - _ROUNDING_MS)
        if not has(agent, TIMED):
            words[LEAVE] = int32(words[LEAVE] + early - words[EARLY])
        words[EARLY], words[LATE] = early, late
        words[HELD] = words[WELCOMED] = int32(stamp - 1)
    _hear_stamp(agent, stamp)
    if newer(words[LATE], late):
        words[LATE] = late
    if newer(stamp, words[WELCOMED]):
        words[WELCOMED] = stamp
        if not has(agent, JOINED):  # this controller's numbers owe nothing to the last one's
            halves[BUS], halves[TABLE] = int16(fields[5]), 0
            change(agent, NUMBERED | POSED, SYNCED | JOINED | TIMED)
        if has(agent, PLUGGED):
            tell(agent)


@inlined
def take_grant(agent: Any) -> None:
    """Follow a GRANT that names this charger, if it is the newest. Answer it either way."""
    words, halves, fields = view(agent, int32), view(agent, int16), view(at(agent, FIELDS), int32)
    stamp, pieces = fields[0], fields[GRANT_PIECES]
    change(agent, 0, ANSWER)
    if not (has(agent, SYNCED) and newer(stamp, words[HELD])):
        return
    _hear_stamp(agent, stamp)
    if fields[GRANT_NEWS] == halves[NEWS]:
        change(agent, UNTOLD, 0)
    words[HELD], halves[PIECES] = stamp, 0
    before = int32(0)
    for piece in range(pieces):
        reach = int32(fields[GRANT_ENDS + piece] - stamp)
        if not before < reach <= MAX_REACH_MS:  # the grant ends with the piece before
            return
        words[ENDS + piece] = fields[GRANT_ENDS + piece]
        halves[LEVELS + piece] = min(fields[GRANT_LEVELS + piece], int32(MAX_LEVEL))
        halves[PIECES] = piece + 1
        before = reach
