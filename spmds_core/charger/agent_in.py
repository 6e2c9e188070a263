"""Bytes to frames. No frame is held whole, so its length costs no memory.

Each field is put together in a word of FIELDS. Of a list, only this charger's part is kept. A price goes
straight into the kernel's scratch, and a coefficient into a table that is void meanwhile. Nothing else
changes until the CRC has proved right.
"""

from typing import Any

from numba import int16, int32

from spmds_core.compiler.jit import inlined
from spmds_core.compiler.lanes import to_float
from spmds_core.compiler.memory import at, view

from .agent_grants import (
    GRANT_ADDRESS,
    GRANT_NEWS,
    GRANT_PIECES,
    take_grant,
    take_hello,
    take_welcome,
)
from .agent_plan import (
    ASK_CODES,
    ASK_FIRST,
    PRICES_BUS,
    PRICES_MODE,
    PRICES_PLAN,
    PRICES_TABLE,
    PRICES_TAU,
    finish_round,
    is_next,
    take_ask,
    take_prices,
)
from .agent_state import (
    ADDRESS,
    BUS,
    DROPPING,
    ESCAPING,
    FIELDS,
    IN_BYTES,
    IN_CRC,
    IN_FIELD,
    IN_KIND,
    IN_TAIL,
    NUMBER,
    PLAN,
    PLAN_SLOTS,
    POSED,
    PRICED,
    ROOM,
    ROWS,
    SYNCED,
    TABLE,
    TURN,
    change,
    has,
    price_of,
    table_of,
)
from .projection import ONE, ZERO
from .wire import (
    END,
    ESCAPE,
    ESCAPED_END,
    ESCAPED_ESCAPE,
    EVERY_BUS,
    LOAD_PLACE,
    MAX_PIECES,
    WIDE,
    Kind,
    add_to_crc,
)

_DONE = 16  # as IN_FIELD: all that this charger needs of the frame has come
_SKIP = -1
_GRANT_SIZES = 0b10_10_10_10_10_10_01_10_11_11_11_11_11_11_01_11 - (1 << 32)  # as an int32

# The fields of TABLE. The last two are the value that is arriving, and how many of its bus's came before.
_TABLE_BASE = 0
_TABLE_NUMBER = 1
_TABLE_BUS = 2
_TABLE_FIRST = 3
_TABLE_PLACES = 4
_TABLE_VALUE = 5
_TABLE_DONE = 6
# The fields of a run of PRICES.
_RUN_PLACE = 7
_RUN_FIRST = 8
_RUN_COUNT = 9
_RUN_OFFSET = 10
_RUN_SCALE = 11
_RUN_VALUE = 12
_RUN_WIDE_VALUE = 13


@inlined
def _field_bytes(kind: int, field: int) -> Any:
    """A field's size, or 0 past the last. Each kind has two bits a field, from the right; 3 means four."""
    sizes = int32(0b10_11_11_10_11_01)  # WELCOME
    if kind == Kind.HELLO.value:
        sizes = int32(0b11_11_01)
    elif kind == Kind.GRANT.value:
        sizes = int32(_GRANT_SIZES)
    elif kind == Kind.POLL.value:
        sizes = int32(0b10)
    elif kind == Kind.TABLE.value:
        sizes = int32(0b11_10_10_10_10_10)
    elif kind == Kind.PRICES.value:
        sizes = int32(0b11_10_11_11_10_10_10_11_11_01_10_10_10_11)
    elif kind == Kind.ASK.value:
        sizes = int32(0b01_10_11_01_10_11_11_11_10_10_10_01_01_11)
    size = int32((sizes >> ((field & 15) << 1)) & 3) if field < _DONE else int32(0)
    return int32(4) if size == 3 else size


@inlined
def _after_grant_field(agent: Any, field: int) -> Any:
    fields = view(at(agent, FIELDS), int32)
    pieces = fields[GRANT_PIECES]
    if field == GRANT_PIECES and not 0 < pieces <= MAX_PIECES:
        return int32(_SKIP)
    if field >= GRANT_PIECES and field == int32(GRANT_PIECES + pieces):
        return int32(GRANT_ADDRESS)
    if field >= GRANT_NEWS and field == int32(GRANT_NEWS + pieces):
        return int32(_DONE if int16(fields[GRANT_ADDRESS]) == view(agent, int16)[ADDRESS] else GRANT_ADDRESS)
    return int32(field + 1)


@inlined
def _after_ask_field(agent: Any, field: int) -> Any:
    fields = view(at(agent, FIELDS), int32)
    if field != ASK_CODES:
        return int32(field + 1)
    ahead = int32((view(agent, int16)[ADDRESS] & 0xFFFF) - fields[ASK_FIRST])
    if ahead >= 4:
        fields[ASK_FIRST] += 4
        return int32(ASK_CODES)
    for _ in range(ahead):
        fields[ASK_CODES] >>= 2
    fields[ASK_CODES] &= 3
    return int32(_DONE if ahead >= 0 and fields[ASK_CODES] != 0 else _SKIP)


@inlined
def _after_table_field(agent: Any, field: int) -> Any:
    halves, fields = view(agent, int16), view(at(agent, FIELDS), int32)
    if field == _TABLE_PLACES:
        follows = fields[_TABLE_BASE] == 0 or int16(fields[_TABLE_BASE]) == halves[TABLE]
        fits = (
            fields[_TABLE_PLACES] > 0 and int32(fields[_TABLE_FIRST] + fields[_TABLE_PLACES]) <= halves[ROWS]
        )
        if not (has(agent, SYNCED) and follows and fits and int16(fields[_TABLE_NUMBER]) != halves[TABLE]):
            return int32(_SKIP)
        fields[_TABLE_DONE] = 0
    if field != _TABLE_VALUE:
        return int32(field + 1)
    own = fields[_TABLE_BUS] == int32(halves[BUS] & 0xFFFF)
    if own:
        halves[TABLE] = 0
        table_of(agent)[int32(fields[_TABLE_FIRST] + fields[_TABLE_DONE])] = agent[FIELDS + _TABLE_VALUE]
    fields[_TABLE_DONE] += 1
    if fields[_TABLE_DONE] == fields[_TABLE_PLACES]:
        if own:
            return int32(_DONE)
        fields[_TABLE_BUS], fields[_TABLE_DONE] = int32(fields[_TABLE_BUS] + 1), int32(0)
    return int32(_TABLE_VALUE)


@inlined
def _after_prices_field(agent: Any, field: int) -> Any:
    halves, fields, price = view(agent, int16), view(at(agent, FIELDS), int32), price_of(agent)
    place, t = fields[_RUN_PLACE], fields[_RUN_FIRST]
    if field == PRICES_TAU:
        here = fields[PRICES_BUS] == EVERY_BUS or int16(fields[PRICES_BUS]) == halves[BUS]
        posed = has(agent, POSED) and int16(fields[PRICES_PLAN]) == halves[PLAN]
        tabled = fields[PRICES_TABLE] == 0 or int16(fields[PRICES_TABLE]) == halves[TABLE]
        if not (here and posed and tabled and is_next(agent)):
            return int32(_SKIP)
        for slot in range(int32(halves[ROOM])):
            price[slot] = ZERO
    if field == _RUN_SCALE:
        known = place == LOAD_PLACE or (fields[PRICES_TABLE] != 0 and place < halves[ROWS])
        if not (known and fields[_RUN_COUNT] > 0 and int32(t + fields[_RUN_COUNT]) <= halves[PLAN_SLOTS]):
            return int32(_SKIP)
        return int32(_RUN_WIDE_VALUE if fields[PRICES_MODE] & WIDE != 0 else _RUN_VALUE)
    if field < _RUN_VALUE:
        return int32(field + 1)
    value = agent[FIELDS + _RUN_WIDE_VALUE] if field == _RUN_WIDE_VALUE else to_float(fields[_RUN_VALUE])
    value = agent[FIELDS + _RUN_OFFSET] + agent[FIELDS + _RUN_SCALE] * value
    price[t] = price[t] + (ONE if place == LOAD_PLACE else table_of(agent)[place]) * value
    fields[_RUN_FIRST] += 1
    fields[_RUN_COUNT] -= 1
    return int32(field if fields[_RUN_COUNT] > 0 else _RUN_PLACE)


@inlined
def _take_content(agent: Any, byte: int) -> None:
    """Take a byte that is known not to be of the CRC."""
    words, halves = view(agent, int32), view(agent, int16)
    kind, field, count = int32(halves[IN_KIND]), int32(halves[IN_FIELD]), int32(halves[IN_BYTES])
    words[IN_CRC] = add_to_crc(words[IN_CRC], byte)
    if kind == 0:
        halves[IN_KIND] = byte if Kind.HELLO.value <= byte <= Kind.ASK.value else DROPPING
        return
    size = _field_bytes(kind, field)
    if size == 0:
        return
    words[FIELDS + field] = int32(
        byte if count == 0 else words[FIELDS + field] | int32(byte << ((count & 3) << 3))
    )
    if int32(count + 1) < size:
        halves[IN_BYTES] = count + 1
        return
    following = int32(field + 1)
    if kind == Kind.GRANT.value:
        following = _after_grant_field(agent, field)
    elif kind == Kind.ASK.value:
        following = _after_ask_field(agent, field)
    elif kind == Kind.TABLE.value:
        following = _after_table_field(agent, field)
    elif kind == Kind.PRICES.value:
        following = _after_prices_field(agent, field)
    halves[IN_FIELD], halves[IN_BYTES] = following, 0
    if following == _SKIP:
        halves[IN_KIND] = DROPPING


@inlined
def _take_frame(agent: Any) -> None:
    """Act on a frame whose CRC is right, if it was whole."""
    words, halves = view(agent, int32), view(agent, int16)
    kind, due = int32(halves[IN_KIND]), False
    if kind == Kind.PRICES.value:
        if halves[IN_FIELD] == _RUN_PLACE and halves[IN_BYTES] == 0:
            due = take_prices(agent)
    elif _field_bytes(kind, int32(halves[IN_FIELD])) != 0:
        return
    elif kind == Kind.HELLO.value:
        take_hello(agent)
    elif kind == Kind.WELCOME.value:
        take_welcome(agent)
    elif kind == Kind.GRANT.value:
        take_grant(agent)
    elif kind == Kind.ASK.value:
        due = take_ask(agent)
    elif kind == Kind.TABLE.value:
        halves[TABLE] = int16(words[FIELDS + _TABLE_NUMBER])
    elif kind == Kind.POLL.value and int16(words[FIELDS]) == halves[ADDRESS]:
        change(agent, 0, TURN)
    if due and finish_round(agent) and kind == Kind.PRICES.value:
        halves[PRICED] = int16(words[NUMBER])


@inlined
def take_byte(agent: Any, byte: int) -> None:
    words, halves = view(agent, int32), view(agent, int16)
    if byte == END:
        if halves[IN_KIND] > 0 and words[IN_TAIL] == int32(~words[IN_CRC]) and not has(agent, ESCAPING):
            _take_frame(agent)
        words[IN_CRC] = -1
        halves[IN_KIND] = halves[IN_FIELD] = 0
        halves[IN_BYTES] = -4
        change(agent, ESCAPING, 0)
    elif halves[IN_KIND] != DROPPING:
        if has(agent, ESCAPING):
            change(agent, ESCAPING, 0)
            if byte != ESCAPED_END and byte != ESCAPED_ESCAPE:
                halves[IN_KIND] = DROPPING
                return
            byte = int32(END if byte == ESCAPED_END else ESCAPE)
        elif byte == ESCAPE:
            change(agent, 0, ESCAPING)
            return
        oldest = int32(words[IN_TAIL] & 0xFF)
        words[IN_TAIL] = int32(((words[IN_TAIL] >> 8) & 0xFFFFFF) | (byte << 24))
        if halves[IN_BYTES] < 0:
            halves[IN_BYTES] += 1
        else:
            _take_content(agent, oldest)
