"""The charger kernel across a fleet: `WIDTH` chargers a block, one in each SIMD lane.

The arithmetic is `step`'s, so a charger's bits do not depend on its block, its lane or the thread.

    blocks     (B, block_words(K), WIDTH) float32, 64-byte aligned
    scratch    (max(K + H, WIDTH), WIDTH) float32, 64-byte aligned, one for each thread
    node, ...  (B * WIDTH,) one value a lane. A spare lane is a charger that needs nothing.

Nothing is checked here.
"""

from typing import Any

from numba import float32, float64, int32, uint8

from .charger.projection import ONE, ZERO
from .charger.regret import regret_of
from .charger.step import HEADER, MAX_KW, NEED, RHO, Status, add_rows, capacity_of, descend, start, tune
from .compiler.doubles import read, transpose, widen, write
from .compiler.jit import compiled, inlined
from .compiler.lanes import FLOATS, WIDTH, any_lane, gather_four, prefetch, select, spread
from .compiler.memory import at, claim, view


def block_words(slots: int) -> int:
    """Words that a charger keeps in its block: the one-charger state without the price."""
    return HEADER + 2 * slots


@inlined
def _slots(blocks: Any) -> Any:
    return int32((blocks.shape[1] - HEADER) >> 1)


@inlined
def _state(blocks: Any, block: int) -> Any:
    return at(view(blocks, FLOATS), block * blocks.shape[1])


@inlined
def _share(blocks: Any) -> int:
    """The blocks that a thread claims at once. A claim starts on a cold cache, so they are long."""
    return min(max(len(blocks) >> 5, 32), 128)


@inlined
def _gather(lanes: Any, table: Any, pick: Any) -> None:
    """`lanes[k][lane] = table[pick[lane], k]`."""
    columns = table.shape[1]
    for k in range(0, columns - 3, 4):
        gather_four(at(lanes, k), at(table, k), columns, pick)
    for k in range(columns & ~3, columns):
        column = view(at(lanes, k), float32)
        for lane in range(WIDTH):
            column[lane] = at(table, pick[lane] * columns)[k]


@compiled
def init_fleet(blocks: Any, charger: Any, cap: Any, need: Any, max_kw: Any, rho: float) -> None:
    """`init` for every lane. Lane `i` takes row `charger[i]` of `cap`; `need` and `max_kw` go by lane."""
    slots = _slots(blocks)
    for block in range(len(blocks)):
        state = _state(blocks, block)
        caps = at(state, HEADER + slots)
        _gather(caps, cap, at(charger, block * WIDTH))
        for lane in range(WIDTH):
            blocks[block, NEED, lane] = need[block * WIDTH + lane]
            blocks[block, MAX_KW, lane] = max_kw[block * WIDTH + lane]
            blocks[block, RHO, lane] = rho
        start(state, slots, caps, capacity_of(caps, slots)[0], state[NEED], state[MAX_KW], state[RHO])


@compiled
def set_fleet_step(blocks: Any, alpha: Any, tau: float, scratch: Any) -> None:
    """`set_step` for every lane, each with its own `alpha`."""
    for block in range(len(blocks)):
        for lane in range(WIDTH):
            scratch[0, lane] = alpha[block * WIDTH + lane]
        tune(_state(blocks, block), view(scratch, FLOATS)[0], float32(tau))


@inlined
def _price(price: Any, node: Any, load: Any, coefficients: Any, rows: Any) -> None:
    slots, count = int32(load.shape[1]), int32(len(rows))
    weights = at(price, slots)
    _gather(weights, coefficients, node)
    if len(load) == 1:
        add_rows(price, at(load, 0), slots, count, weights, at(rows, 0))
    else:
        _gather(price, load, node)
        add_rows(price, price, slots, count, weights, at(rows, 0))


@inlined
def _update_block(
    state: Any, node: Any, load: Any, coefficients: Any, rows: Any, listening: Any, status: Any, scratch: Any
) -> None:
    slots, price = int32(load.shape[1]), view(scratch, FLOATS)
    for lane in range(WIDTH):
        scratch[0, lane] = ONE if view(listening, uint8)[lane] else ZERO
    hearing = price[0] == ONE
    code = spread(float32(Status.NOT_READY.value), hearing)
    if any_lane(hearing):
        _price(price, node, load, coefficients, rows)
        accepted, inexact, _, _ = descend(state, slots, price, hearing)
        code = select(hearing, float32(Status.REFUSED.value), code)
        code = select(accepted, float32(Status.OK.value), code)
        code = select(inexact, float32(Status.INEXACT.value), code)
    price[0] = code
    for lane in range(WIDTH):
        status[lane] = int32(scratch[0, lane])


@compiled
def update_fleet(
    blocks: Any,
    node: Any,
    load: Any,
    coefficients: Any,
    rows: Any,
    listening: Any,
    status: Any,
    done: Any,
    scratch: Any,
) -> None:
    """`update` for every lane that is `listening`. Writes each lane's `status`; the others get NOT_READY.

    `load` is (1, K) for all, or (nodes, K). `coefficients` is (nodes, H) and `rows` is (H, K).
    `done` is one int64, zero at first. Threads that share it, each with its own scratch, share the work.
    """
    share = _share(blocks)
    first = claim(done, share)
    while first < len(blocks):
        for block in range(first, min(first + share, len(blocks))):
            lane = block * WIDTH
            state, hears, outcome = _state(blocks, block), at(listening, lane), at(status, lane)
            _update_block(state, at(node, lane), load, coefficients, rows, hears, outcome, scratch)
        first = claim(done, share)


@compiled
def assess_fleet(
    blocks: Any,
    node: Any,
    load: Any,
    coefficients: Any,
    rows: Any,
    asked: Any,
    findings: Any,
    done: Any,
    scratch: Any,
) -> None:
    """`assess` for every lane, with `asked = (wear, error, passes)`. `findings` is (2, lanes), aligned."""
    slots, price, share = _slots(blocks), view(scratch, FLOATS), _share(blocks)
    regrets, squares = view(findings[0], FLOATS), view(findings[1], FLOATS)
    first = claim(done, share)
    while first < len(blocks):
        for block in range(first, min(first + share, len(blocks))):
            state = _state(blocks, block)
            rate, max_kw = at(state, HEADER), state[MAX_KW]
            wear, error = spread(float32(asked[0]), max_kw), spread(float32(asked[1]), max_kw)
            _price(price, at(node, block * WIDTH), load, coefficients, rows)
            regrets[block], squares[block] = regret_of(
                rate, at(rate, slots), price, slots, max_kw, wear, error, int32(asked[2])
            )
        first = claim(done, share)


@compiled
def add_fleet_load(blocks: Any, node: Any, free: bool, node_kw: Any, first_slot: int, scratch: Any) -> None:
    """Add each lane's `max_kw * rate` to its node's row of `node_kw`, in float64, in order.

    With `free`, add `max_kw` where the rate is off its bounds. The columns start at `first_slot`.
    """
    slots, width, tile = _slots(blocks), node_kw.shape[1], view(scratch, FLOATS)
    for block in range(len(blocks)):
        nodes, max_kw = at(node, block * WIDTH), view(at(_state(blocks, block), MAX_KW), float32)
        for column in range(0, width, WIDTH):
            rate, count = at(_state(blocks, block), HEADER + first_slot + column), min(width - column, WIDTH)
            for t in range(count):
                prefetch(rate, 2 * blocks.shape[1] + t)
                if free:
                    prefetch(rate, 2 * blocks.shape[1] + slots + t)
                    tile[t] = select((ZERO < rate[t]) & (rate[t] < rate[slots + t]), ONE, ZERO)  # noqa: SIM300
            transpose(tile if free else rate, count, tile)
            row = at(node_kw, nodes[0] * width + column)
            total = read(row, count)
            for lane in range(WIDTH):
                if lane and nodes[lane] != nodes[lane - 1]:  # else the sum stays in its registers
                    write(row, count, total)
                    row = at(node_kw, nodes[lane] * width + column)
                    total = read(row, count)
                total = total + float64(max_kw[lane]) * widen(tile[lane])
            write(row, count, total)


@compiled
def read_fleet(blocks: Any, rates: Any) -> None:
    """Copy the first lanes' rates to the rows of `rates` (chargers, K)."""
    for i in range(len(rates)):
        source = at(view(at(_state(blocks, i // WIDTH), HEADER), float32), i % WIDTH)
        row = at(rates, i * rates.shape[1])
        for t in range(rates.shape[1]):
            row[t] = source[t * WIDTH]


@compiled
def add_load(rates: Any, node: Any, max_kw: Any, node_kw: Any) -> None:
    """`add_fleet_load` for rates that are already in rows, (chargers, K)."""
    slots = rates.shape[1]
    for i in range(len(rates)):
        total, own, power = at(node_kw, node[i] * slots), at(rates, i * slots), float64(float32(max_kw[i]))
        for t in range(slots):
            total[t] += power * own[t]


@compiled
def add_free_power(rates: Any, cap: Any, node: Any, max_kw: Any, power: Any) -> None:
    """Add each charger's `max_kw` to its node's row of `power`, in the slots where it is off its bounds."""
    slots = rates.shape[1]
    for i in range(len(rates)):
        total, rate, top = at(power, node[i] * slots), at(rates, i * slots), at(cap, i * slots)
        own_kw = float64(float32(max_kw[i]))
        for t in range(slots):
            total[t] += own_kw if (rate[t] > 0) & (rate[t] < top[t]) else 0.0


@compiled
def add_plugged_power(
    cap: Any, node: Any, max_kw: Any, need: Any, plugged_kw: Any, chargers: Any, power_kw: Any
) -> tuple[float, float]:
    """Add up a `Census`. Returns the sums of `max_kw` squared and of `max_kw * need`."""
    slots, squares, need_kw = cap.shape[1], 0.0, 0.0
    for i in range(len(cap)):
        total, top, own_kw = at(plugged_kw, node[i] * slots), at(cap, i * slots), max_kw[i]
        for t in range(slots):
            total[t] += own_kw if top[t] > 0 else 0.0
        chargers[node[i]] += 1
        power_kw[node[i]] += own_kw
        squares, need_kw = squares + own_kw * own_kw, need_kw + own_kw * need[i]
    return squares, need_kw
