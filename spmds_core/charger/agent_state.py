"""Where an agent keeps everything. It is one buffer of float32 words, in this order:

    the header      AGENT_HEADER     read as float32, int32 or int16, by the names below
    the kernel's    9 + 3 K          its rates, caps and price
    heard           K                this charger's load in kW, as the controller holds it
    the table       rows             its coefficient on each row that the controller may price
    symbols         K / 4            the body of its last reply, a byte a slot

Times are in ms and wrap at 2^32, so two are compared by the sign of `int32(a - b)`.
"""

from typing import Any

from numba import int16, int32, uint8

from spmds_core.compiler.jit import inlined
from spmds_core.compiler.memory import at, view

from .step import HEADER, NEED

# Whole words. Those from FLAGS to EARLY are what `agent_save` keeps.
MARK = 0  # is AGENT_MARK once the agent is set up
FLAGS = 1
NEEDED_KWH = 2
METERED_KWH = 3
LEAVE = 4  # when the car leaves, by EARLY's clock
EARLY = 5  # the site time is at least this
LATE = 6  # and at most this
NOW = 7  # the charger's own clock at the last call
NONCE = 8
WELCOMED = 9  # the newest WELCOME's stamp
HELD = 10  # no grant from before this stamp is followed
ENDS = 11  # six words: when each piece of the grant ends
FULL_KW = 17
NUMBER = 18  # of the newest ASK or PRICES that was taken
START = 19  # of the plan's first slot
SLOT_MS = 20
IN_CRC = 21
IN_TAIL = 22  # the last four bytes to arrive, which may turn out to be the CRC
FIELDS = 23  # sixteen words: the fields of the frame that is arriving
OUT_CRC = 39
OUT_WORDS = 40  # six words: the fields of the frame that is leaving
FINDINGS = 46  # two words: the last proof's regret and squares

# Half words, as int16.
ROOM = 96  # K: the most slots that a plan may have
ROWS = 97
ADDRESS = 98
BUS = 99
LEAST = 100  # the lowest level above zero
MOST = 101
DRAWN = 102
NEWS = 103
WAIT = 104  # until an unanswered frame is repeated
BACKOFF = 105  # the wait after that
PIECES = 106
LEVELS = 107  # six half words
PLAN = 113
REAL_SLOTS = 114  # of the plan or the booking, without a spare one
PLAN_SLOTS = 115
TABLE = 116  # which table the coefficients are, or 0
PRICED = 117  # the number of the PRICES that were last taken
ASKED = 118  # and of the ASK that is to be answered
REPLY = 119  # that answer's first byte, or 0; and above it, the bits of its symbols
PARITY = 120  # EVEN or ODD: how many LOAD frames `heard` has had added
STEP = 121  # of the LOAD in `symbols`
IN_KIND = 122
IN_FIELD = 123
IN_BYTES = 124  # of that field so far; below zero until IN_TAIL is full
OUT_AT = 125  # the next byte to leave, where -1 is the opening END
OUT_HEAD = 126  # how many bytes come from OUT_WORDS
OUT_LENGTH = 127  # and with the symbols; 0 when no frame is leaving
OUT_SLOT = 128  # whose symbol is the next to be packed
OUT_BITS = 129  # how many of that symbol's bits have left
OUT_OWED = 130  # the byte that must follow an ESCAPE, or 0
BITS = 131  # of a symbol in the reply that was last made
AGENT_HEADER = 66
KERNEL = AGENT_HEADER - NEED  # the kernel's words before NEED serve only its own entry points
RATES = KERNEL + HEADER

AGENT_MARK = 0x5A6E7401
DROPPING = -1  # as IN_KIND: the rest of this frame is of no use

# The bits of FLAGS, beside the wire's PLUGGED and WANTING.
SYNCED = 0x1  # EARLY and LATE bound the site time
JOINED = 0x2  # the controller knows this charger
UNTOLD = 0x4  # it has not yet shown that it has the latest NEWS
ANSWER = 0x8  # a STATUS is to go at once
TIMED = 0x40  # LEAVE is a site time, so it stays as it is when the site time becomes known
BOOKED = 0x80  # the caps are the caller's, and not worked out from LEAVE
WARM = 0x100  # the kernel has a schedule for this session, from START on
POSED = 0x200  # and it is for PLAN
NUMBERED = 0x400  # NUMBER is known
POLLED = 0x800
TURN = 0x1000  # it has just been polled
ESCAPING = 0x2000  # the last byte to arrive was ESCAPE
PHASES_SHIFT = 14  # two bits


def agent_words(slots: int, rows: int) -> int:
    """The length of an agent with room for so many slots and coefficients, in float32 words."""
    return int(words_of.py_func(slots, rows))


@inlined
def words_of(slots: int, rows: int) -> Any:
    return int32(RATES + 4 * slots + rows + ((slots + 3) >> 2))


@inlined
def kernel_of(agent: Any) -> Any:
    return at(agent, KERNEL)


@inlined
def rates_of(agent: Any) -> Any:
    return at(agent, RATES)


@inlined
def _after(agent: Any, arrays: int) -> Any:
    """What follows so many arrays of a word a slot."""
    return at(rates_of(agent), int32(arrays * view(agent, int16)[ROOM]))


@inlined
def caps_of(agent: Any) -> Any:
    return _after(agent, 1)


@inlined
def price_of(agent: Any) -> Any:
    return _after(agent, 2)


@inlined
def heard_of(agent: Any) -> Any:
    return _after(agent, 3)


@inlined
def table_of(agent: Any) -> Any:
    return _after(agent, 4)


@inlined
def symbols_of(agent: Any) -> Any:
    return view(at(table_of(agent), view(agent, int16)[ROWS]), uint8)


@inlined
def has(agent: Any, flags: int) -> Any:
    """Whether any of these flags is set."""
    return (view(agent, int32)[FLAGS] & flags) != 0


@inlined
def change(agent: Any, cleared: int, raised: int) -> None:
    """Clear some flags, and then set some."""
    words = view(agent, int32)
    words[FLAGS] = (words[FLAGS] & ~cleared) | raised


@inlined
def newer(a: int, b: int) -> Any:
    return int32(a - b) > 0
