"""Frames to bytes. A frame is made when the caller asks for its first byte, so it is never stale."""

from typing import Any

from numba import int16, int32

from spmds_core.compiler.jit import inlined
from spmds_core.compiler.memory import at, view

from .agent_grants import LAST_WAIT_MS, wants_to_join
from .agent_plan import hurry_of, step_for, wish_of, write_symbols
from .agent_state import (
    ADDRESS,
    ANSWER,
    ASKED,
    BACKOFF,
    BITS,
    DRAWN,
    EARLY,
    FINDINGS,
    FLAGS,
    FULL_KW,
    HELD,
    LEAST,
    MOST,
    NEWS,
    NONCE,
    NOW,
    OUT_AT,
    OUT_BITS,
    OUT_CRC,
    OUT_HEAD,
    OUT_LENGTH,
    OUT_OWED,
    OUT_SLOT,
    OUT_WORDS,
    PHASES_SHIFT,
    PLAN_SLOTS,
    POSED,
    REPLY,
    ROOM,
    ROWS,
    STEP,
    SYNCED,
    UNTOLD,
    WAIT,
    change,
    has,
    kernel_of,
    symbols_of,
)
from .step import NEED
from .wire import (
    END,
    ESCAPE,
    ESCAPED_END,
    ESCAPED_ESCAPE,
    PLUGGED,
    WANTING,
    WIRE_VERSION,
    Kind,
    add_to_crc,
    byte_of,
)

_MOST_SKIPPED = 255


@inlined
def _pair(low: int, high: int) -> Any:
    return int32((low & 0xFFFF) | (high << 16))


@inlined
def _open(agent: Any, first: int, fourth: int, head: int, tail: int) -> None:
    """Start a frame. Each has the address between its first byte and its fourth, in its first word."""
    words, halves = view(agent, int32), view(agent, int16)
    words[OUT_WORDS] = int32(first | ((halves[ADDRESS] & 0xFFFF) << 8) | (fourth << 24))
    words[OUT_CRC] = -1
    halves[OUT_AT], halves[OUT_HEAD], halves[OUT_LENGTH] = -1, head, head + tail


@inlined
def _open_join(agent: Any) -> None:
    words, halves, out = view(agent, int32), view(agent, int16), view(at(agent, OUT_WORDS), int32)
    out[1], out[2], out[3] = words[NONCE], words[NOW], words[FULL_KW]
    out[4], out[5] = _pair(halves[LEAST], halves[MOST]), _pair(halves[ROOM], halves[ROWS])
    phases = int32((words[FLAGS] >> PHASES_SHIFT) & 3)
    _open(agent, int32(Kind.JOIN.value | (phases << 4)), WIRE_VERSION, 24, 0)


@inlined
def _open_status(agent: Any) -> None:
    words, halves, out = view(agent, int32), view(agent, int16), view(at(agent, OUT_WORDS), int32)
    urgency, slack = hurry_of(agent)
    out[1], out[2], out[3] = words[EARLY], words[HELD], int32(0)
    for ahead in range(int32(2)):
        out[3] = int32(out[3] | (wish_of(agent, int32(ahead), urgency) << ((ahead & 1) << 4)))
    out[4] = _pair(halves[DRAWN], int32(urgency | (slack << 8)))
    _open(agent, int32(Kind.STATUS.value | (words[FLAGS] & (PLUGGED | WANTING))), halves[NEWS], 20, 0)


@inlined
def _trim(agent: Any) -> Any:
    """How many slots to skip and bytes to send, without the opening zeros or the last symbol's repeats."""
    halves, symbols = view(agent, int16), symbols_of(agent)
    skip = end = before = int32(0)
    for t in range(int32(halves[PLAN_SLOTS])):
        if symbols[t] != before:
            if end == 0:
                skip = min(int32(t), int32(_MOST_SKIPPED))
            end, before = int32(t + 1), int32(symbols[t])
    return skip, int32(int32((end - skip) * halves[BITS] + 7) >> 3)


@inlined
def _pack(agent: Any) -> Any:
    """The next eight bits of the symbols."""
    halves, byte = view(agent, int16), int32(0)
    for _ in range(int32(8)):
        symbol = int32(symbols_of(agent)[halves[OUT_SLOT]])
        byte = int32((byte >> 1) | (int32(symbol >> (halves[OUT_BITS] & 7)) & 1) << 7)
        halves[OUT_BITS] += 1
        if halves[OUT_BITS] == halves[BITS]:
            halves[OUT_BITS] = 0
            if int32(halves[OUT_SLOT] + 1) < halves[PLAN_SLOTS]:
                halves[OUT_SLOT] += 1
    return byte


@inlined
def _open_reply(agent: Any) -> None:
    halves, out = view(agent, int16), at(agent, OUT_WORDS)
    kind, head, tail = int32(halves[REPLY] & 15), int32(13), int32(0)
    halves[BITS] = halves[REPLY] >> 8
    halves[STEP] = step = step_for(agent, kind)
    if kind == Kind.PROOF.value:
        out[1], out[2] = agent[FINDINGS], agent[FINDINGS + 1]
        view(out, int32)[3] = step
    else:
        write_symbols(agent, kind)
        skip, tail = _trim(agent)
        halves[OUT_SLOT], halves[OUT_BITS] = skip, 0
        out[1], out[2] = agent[FULL_KW], agent[FULL_KW] * kernel_of(agent)[NEED]
        view(out, int32)[3] = skip
        if kind == Kind.LOAD.value:
            view(out, int32)[1], head = int32(skip | (step << 8)), int32(6)
    _open(agent, int32(halves[REPLY] & 0xFF), halves[ASKED], head, tail)


@inlined
def open_frame(agent: Any) -> None:
    """Start the most pressing frame, if any is due."""
    halves = view(agent, int16)
    joining = wants_to_join(agent)
    repeating = halves[WAIT] == 0 and (joining or has(agent, UNTOLD))
    if repeating:
        halves[WAIT] = halves[BACKOFF]
        halves[BACKOFF] = min(int32(2 * halves[BACKOFF]), int32(LAST_WAIT_MS))
    if repeating and joining:
        _open_join(agent)
    elif has(agent, SYNCED) and (repeating or has(agent, ANSWER)):
        change(agent, ANSWER, 0)
        _open_status(agent)
    elif halves[REPLY] != 0:
        if has(agent, POSED):
            _open_reply(agent)
        halves[REPLY] = 0


@inlined
def next_byte(agent: Any) -> Any:
    """The next byte of the frame that is leaving. After its last, OUT_LENGTH is zero."""
    words, halves = view(agent, int32), view(agent, int16)
    index, length, byte = int32(halves[OUT_AT]), int32(halves[OUT_LENGTH]), int32(halves[OUT_OWED])
    if byte != 0:
        halves[OUT_OWED] = 0
        return byte
    halves[OUT_AT] = index + 1
    if index == int32(length + 4):
        halves[OUT_LENGTH] = 0
    if index < 0 or index == int32(length + 4):
        return int32(END)
    if index >= length:
        byte = int32(byte_of(at(words, OUT_CRC), int32(index - length)) ^ 0xFF)
    else:
        byte = byte_of(at(words, OUT_WORDS), index) if index < halves[OUT_HEAD] else _pack(agent)
        words[OUT_CRC] = add_to_crc(words[OUT_CRC], byte)
    owed = int32(ESCAPED_END if byte == END else ESCAPED_ESCAPE if byte == ESCAPE else 0)
    halves[OUT_OWED] = owed
    return byte if owed == 0 else int32(ESCAPE)
