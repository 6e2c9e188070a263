"""The charger kernel across a fleet: `WIDTH` chargers a block, one in each SIMD lane.

The arithmetic is `step`'s, so a charger's bits do not depend on its block, its lane or the thread.
Each function works on the blocks it is given and releases the GIL; to use threads, hand out slices.

    blocks     (B, block_words(K), WIDTH) float32, 64-byte aligned
    scratch    (K + H, WIDTH) float32, 64-byte aligned, one for each thread
    node, ...  (B * WIDTH,) one value a lane. A spare lane is a charger that needs nothing.

Nothing is checked here.
"""

from typing import Any

from numba import float32, float64, int32

from .jit import compiled, inlined
from .lanes import FLOATS, WIDTH, select, spread
from .memory import at, view
from .projection import ONE, ZERO
from .step import HEADER, MAX_KW, NEED, RHO, Status, add_rows, capacity_of, descend, start, tune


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
def _gather(lanes: Any, table: Any, pick: Any) -> None:
    """`lanes[k][lane] = table[pick[lane], k]`."""
    for lane in range(WIDTH):
        source = at(table, pick[lane] * table.shape[1])
        for k in range(table.shape[1]):
            lanes[k * WIDTH + lane] = source[k]


@compiled
def init_fleet(blocks: Any, charger: Any, cap: Any, need: Any, max_kw: Any, rho: float) -> None:
    """`init` for every lane. Lane `i` takes row `charger[i]` of `cap`; `need` and `max_kw` go by lane."""
    slots = _slots(blocks)
    for block in range(len(blocks)):
        state = _state(blocks, block)
        caps = at(state, HEADER + slots)
        _gather(view(caps, float32), cap, at(charger, block * WIDTH))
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


@compiled
def update_fleet(
    blocks: Any, node: Any, load: Any, coefficients: Any, rows: Any, listening: Any, status: Any, scratch: Any
) -> None:
    """`update` for every lane that is `listening`. Writes each lane's `status`; the others get NOT_READY.

    `load` is (1, K) for all, or (nodes, K). `coefficients` is (nodes, H) and `rows` is (H, K).
    """
    slots, count = _slots(blocks), int32(len(rows))
    price = view(scratch, FLOATS)
    weights = at(price, slots)
    for block in range(len(blocks)):
        first = block * WIDTH
        heard = False
        for lane in range(WIDTH):
            scratch[0, lane] = ONE if listening[first + lane] else ZERO
            status[first + lane] = Status.NOT_READY.value
            heard |= listening[first + lane]
        if not heard:
            continue
        hearing = price[0] == ONE

        _gather(view(weights, float32), coefficients, at(node, first))
        if len(load) == 1:
            add_rows(price, at(load, 0), slots, count, weights, at(rows, 0))
        else:
            _gather(view(price, float32), load, at(node, first))
            add_rows(price, price, slots, count, weights, at(rows, 0))
        accepted, inexact, _, _ = descend(_state(blocks, block), slots, price, hearing)

        code = select(
            hearing, float32(Status.REFUSED.value), spread(float32(Status.NOT_READY.value), hearing)
        )
        code = select(accepted, float32(Status.OK.value), code)
        price[0] = select(inexact, float32(Status.INEXACT.value), code)
        for lane in range(WIDTH):
            status[first + lane] = int32(scratch[0, lane])


@compiled
def add_fleet_load(blocks: Any, node: Any, node_kw: Any) -> None:
    """Add each lane's `max_kw * rate` to its node's row of `node_kw` (nodes, K), in float64, in order."""
    slots = _slots(blocks)
    for block in range(len(blocks)):
        rates = view(at(_state(blocks, block), HEADER), float32)
        for lane in range(WIDTH):
            total = at(node_kw, node[block * WIDTH + lane] * slots)
            max_kw = float64(blocks[block, MAX_KW, lane])
            for t in range(slots):
                total[t] += max_kw * rates[t * WIDTH + lane]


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
