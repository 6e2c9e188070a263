"""The agent's planning: it poses its session to the kernel, takes prices, and says what its load would be."""

from typing import Any

from numba import float32, int16, int32

from spmds_core.compiler.jit import inlined
from spmds_core.compiler.lanes import bits_of, clip, from_bits, magnitude, to_float, within
from spmds_core.compiler.memory import at, view

from .agent_state import (
    ASKED,
    BITS,
    BOOKED,
    EARLY,
    FIELDS,
    FINDINGS,
    FULL_KW,
    LEAVE,
    METERED_KWH,
    MOST,
    NEEDED_KWH,
    NUMBER,
    NUMBERED,
    PARITY,
    PLAN,
    PLAN_SLOTS,
    POSED,
    PRICED,
    REAL_SLOTS,
    REPLY,
    ROOM,
    SLOT_MS,
    START,
    STEP,
    SYNCED,
    TABLE,
    WARM,
    caps_of,
    change,
    has,
    heard_of,
    kernel_of,
    newer,
    price_of,
    rates_of,
    symbols_of,
)
from .projection import ONE, RANGE, ZERO
from .regret import regret_of
from .step import RHO, capacity_of, descend, start, tune
from .wire import (
    AFRESH,
    ALPHA,
    ASSESS,
    EVEN,
    MAX_BITS,
    MISSED_PRICES,
    MISSED_TABLE,
    ODD,
    PASSES_SHIFT,
    STEP_BIAS,
    WANTING,
    Kind,
)

# Where the fields of ASK are in FIELDS. Its number and that of PRICES come first.
ASK_WHAT = 1
ASK_BITS = 2
ASK_PRICES = 3
ASK_TABLE = 4
ASK_PLAN = 5
ASK_START = 6
ASK_SLOT_MS = 7
ASK_ELAPSED_MS = 8
ASK_SLOTS = 9
ASK_SPARE = 10
ASK_RHO = 11
ASK_FIRST = 12
ASK_CODES = 13
# And those of PRICES.
PRICES_PLAN = 1
PRICES_BUS = 2
PRICES_TABLE = 3
PRICES_MODE = 4
PRICES_STEP = 5
PRICES_TAU = 6

HALF = float32(0.5)
_MS_AN_HOUR = float32(3_600_000)
_MS_A_MINUTE = float32(60_000)
_SHORT_OF_TOP = float32(0.6)  # so that no change rounds to the sign bit
_LEAST_TAU = float32(2.0**-10)
_HUGE = float32(2.0**127)
_FULL_BYTE = float32(255)


@inlined
def is_next(agent: Any) -> Any:
    """Whether the ASK or PRICES that is arriving is newer than the last."""
    words = view(agent, int32)
    return has(agent, SYNCED) and (not has(agent, NUMBERED) or newer(words[FIELDS], words[NUMBER]))


@inlined
def _ms_needed(agent: Any) -> Any:
    """How long the rest of the energy takes at full power."""
    return clip(agent[NEEDED_KWH] - agent[METERED_KWH], RANGE) / agent[FULL_KW] * _MS_AN_HOUR


@inlined
def _pose(agent: Any) -> Any:
    """Start the kernel on the horizon of this ASK, from as much of the old schedule as lies within it.

    Returns whether there was one. A round with no step then makes it the nearest that is valid.
    """
    words, halves, fields = view(agent, int32), view(agent, int16), view(at(agent, FIELDS), int32)
    rate, cap, kept = rates_of(agent), caps_of(agent), price_of(agent)
    room, slots = int32(halves[ROOM]), int32(fields[ASK_SLOTS] - fields[ASK_SPARE])
    slot_ms = to_float(fields[ASK_SLOT_MS])
    gone = to_float(fields[ASK_ELAPSED_MS]) / slot_ms
    stay = to_float(int32(words[LEAVE] - fields[ASK_START])) / slot_ms
    slid = int32(0)
    if has(agent, WARM):
        slid = int32(clip(to_float(int32(fields[ASK_START] - words[START])) / slot_ms + HALF, to_float(room)))
    for t in range(room):
        share = guess = ZERO
        if int32(t + slid) < halves[REAL_SLOTS]:
            share, guess = cap[t + slid], rate[t + slid]
        if not has(agent, BOOKED):
            share = clip(stay - to_float(int32(t)), ONE)
            if t == 0:
                share = clip(share - gone, ONE)
        if t >= slots:
            share = ZERO
        cap[t], kept[t] = share, guess
    capacity, _ = capacity_of(cap, room)
    need = _ms_needed(agent) / slot_ms
    if not has(agent, BOOKED) and stay > to_float(slots):  # the horizon gets its share of a longer stay
        need = need * capacity / (stay - gone)
    need = clip(need, capacity)
    if fields[ASK_SPARE] != 0:
        cap[slots], capacity = need, capacity + need

    start(kernel_of(agent), room, cap, capacity, need, agent[FULL_KW], agent[FIELDS + ASK_RHO])
    warm = has(agent, WARM)
    if warm:
        for t in range(room):
            rate[t] = kept[t]
    words[START], words[SLOT_MS] = fields[ASK_START], fields[ASK_SLOT_MS]
    halves[PLAN], halves[REAL_SLOTS], halves[PLAN_SLOTS] = int16(fields[ASK_PLAN]), slots, fields[ASK_SLOTS]
    change(agent, 0, WARM | POSED)
    return warm


@inlined
def step_kw(step: int) -> Any:
    return from_bits(int32((step + STEP_BIAS) << 21))


@inlined
def top_bit(agent: Any) -> Any:
    """A symbol's sign bit. Alone, it sets a slot's load to exactly zero."""
    return int32(1 << ((view(agent, int16)[BITS] - 1) & 7))


@inlined
def _settle_load(agent: Any, code: int) -> None:
    """Bring `heard` to what the controller holds. A new parity says that it took the last LOAD."""
    halves, heard, symbols = view(agent, int16), heard_of(agent), symbols_of(agent)
    if code == AFRESH:
        for t in range(int32(halves[ROOM])):
            heard[t] = ZERO
    elif code != halves[PARITY]:
        step, top = step_kw(halves[STEP]), top_bit(agent)
        for t in range(int32(halves[PLAN_SLOTS])):
            symbol = int32(symbols[t])
            heard[t] = ZERO if symbol == top else heard[t] + to_float(int32((symbol ^ top) - top)) * step
    halves[PARITY] = ODD if code == ODD else EVEN


@inlined
def take_ask(agent: Any) -> Any:
    """Take an ASK that names this charger. Returns whether the kernel has a round to finish."""
    words, halves, fields = view(agent, int32), view(agent, int16), view(at(agent, FIELDS), int32)
    what, spare = fields[ASK_WHAT], fields[ASK_SPARE]
    if not (
        is_next(agent) and Kind.LOAD.value <= what <= Kind.PROOF.value and 0 < fields[ASK_BITS] <= MAX_BITS
    ):
        return False
    if not (spare <= 1 and spare < fields[ASK_SLOTS] <= halves[ROOM] and fields[ASK_SLOT_MS] > 0):
        return False
    if not within(agent[FIELDS + ASK_RHO], RANGE):
        return False
    if halves[PARITY] == 0 and fields[ASK_CODES] != AFRESH:
        return False  # the controller holds a load from before the boot
    words[NUMBER], halves[ASKED] = fields[0], int16(fields[0])
    change(agent, 0, NUMBERED)
    _settle_load(agent, fields[ASK_CODES])
    posed = has(agent, POSED) and int16(fields[ASK_PLAN]) == halves[PLAN]
    if not posed:
        halves[PRICED] = halves[ASKED]  # which is no number of PRICES
    if int16(fields[ASK_PRICES]) != halves[PRICED]:
        what = int32(what | MISSED_PRICES)
    if int16(fields[ASK_TABLE]) != halves[TABLE]:
        what = int32(what | MISSED_TABLE)
    halves[REPLY] = what | (fields[ASK_BITS] << 8)
    return not posed and _pose(agent)


@inlined
def take_prices(agent: Any) -> Any:
    """Take a price that was summed as it arrived. Returns whether the kernel has a round to finish."""
    words, halves, state = view(agent, int32), view(agent, int16), kernel_of(agent)
    mode, step, tau = words[FIELDS + PRICES_MODE], agent[FIELDS + PRICES_STEP], agent[FIELDS + PRICES_TAU]
    words[NUMBER] = words[FIELDS]
    if mode & (ASSESS | ALPHA) == 0:
        step = ONE / (agent[FULL_KW] * step + state[RHO])
    if not (within(step, RANGE) and within(tau, RANGE)):
        return False
    if mode & ASSESS == 0:
        tune(state, step, tau)
        return _LEAST_TAU <= tau <= ONE
    rate, cap, price, passes = rates_of(agent), caps_of(agent), price_of(agent), int32(mode >> PASSES_SHIFT)
    regret, squares = regret_of(rate, cap, price, int32(halves[ROOM]), agent[FULL_KW], step, tau, passes)
    if passes > 0 and within(magnitude(regret), _HUGE):
        agent[FINDINGS], agent[FINDINGS + 1], halves[PRICED] = regret, squares, int16(words[NUMBER])
    return False


@inlined
def finish_round(agent: Any) -> Any:
    """Update the schedule from the price in the kernel's scratch. Returns whether the price was in range."""
    accepted, _, _, _ = descend(kernel_of(agent), int32(view(agent, int16)[ROOM]), price_of(agent), True)
    return accepted


@inlined
def step_for(agent: Any, kind: int) -> Any:
    """The shortest step at which a symbol can say every change of load since it was last heard.

    A LOAD leaves out the slots that are now zero, since it says those exactly.
    """
    halves, rate, heard = view(agent, int16), rates_of(agent), heard_of(agent)
    largest = ZERO
    for t in range(int32(halves[PLAN_SLOTS])):
        moved = magnitude(agent[FULL_KW] * rate[t] - heard[t])
        if (kind != Kind.LOAD.value or rate[t] != ZERO) and moved > largest:
            largest = moved
    step = int32((bits_of(largest / (to_float(top_bit(agent)) - _SHORT_OF_TOP)) >> 21) + 1 - STEP_BIAS)
    return min(max(step, int32(0)), int32(255))


@inlined
def write_symbols(agent: Any, kind: int) -> None:
    """What a LOAD, a CENSUS or WEIGHTS say of each slot."""
    halves, symbols, rate = view(agent, int16), symbols_of(agent), rates_of(agent)
    cap, heard, step, top = caps_of(agent), heard_of(agent), step_kw(halves[STEP]), top_bit(agent)
    ones, most = int32(2 * top - 1), to_float(int32(top - 1))
    for t in range(int32(halves[PLAN_SLOTS])):
        if kind != Kind.LOAD.value:
            counts = cap[t] > ZERO if kind == Kind.CENSUS.value else ZERO < rate[t] < cap[t]
            symbols[t] = ones if counts else 0
        elif rate[t] == ZERO:
            symbols[t] = 0 if heard[t] == ZERO else top
        else:
            steps = (agent[FULL_KW] * rate[t] - heard[t]) / step
            symbols[t] = int32(int32(clip(steps + most + HALF, most + most)) + top + 1) & ones


@inlined
def hurry_of(agent: Any) -> Any:
    """The share of its stay that the car needs, in 255ths rounded up, and the minutes that it can wait."""
    words = view(agent, int32)
    if not has(agent, WANTING):
        return int32(0), int32(0)
    left, needed = to_float(max(int32(words[LEAVE] - words[EARLY]), int32(1))), _ms_needed(agent)
    urgency = int32(clip(needed / left, ONE) * _FULL_BYTE + float32(0.999))
    return max(urgency, int32(1)), int32(clip((left - needed) / _MS_A_MINUTE, _FULL_BYTE))


@inlined
def wish_of(agent: Any, ahead: int, urgency: int) -> Any:
    """The level that the schedule wants, `ahead` slots from now. With no schedule it is an even one."""
    words, halves = view(agent, int32), view(agent, int16)
    share = to_float(int32(urgency)) / _FULL_BYTE
    if has(agent, WARM) and 0 < urgency < 255:
        slot = to_float(int32(words[EARLY] - words[START])) / to_float(words[SLOT_MS])
        t = int32(int32(clip(slot, to_float(int32(halves[ROOM])))) + ahead)
        if t < halves[REAL_SLOTS]:
            cap = caps_of(agent)[t]
            share = clip(rates_of(agent)[t] / cap, ONE) if cap > ZERO else ZERO
    return int32(share * to_float(int32(halves[MOST])) + HALF)
