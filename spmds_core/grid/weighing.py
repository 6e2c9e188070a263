"""Small float64 passes over (nodes, K) arrays that the coordinators make each round."""

from typing import Any

from numba import float64

from spmds_core.compiler.jit import compiled, inlined, reordering
from spmds_core.compiler.memory import at

_TINY = 1e-300


@compiled
def predict(
    kw: Any, last_kw: Any, momentum: float, share: Any, step: float, price: Any, weights: Any, w: Any
) -> None:
    """Set `weights` and `w`, so that the next load is predicted to be `w - weights * next price`."""
    now, last, free, old = at(kw, 0), at(last_kw, 0), at(share, 0), at(price, 0)
    for k in range(kw.size):
        at(weights, 0)[k] = step * free[k]
    for k in range(kw.size):
        at(w, 0)[k] = now[k] + momentum * (now[k] - last[k]) + step * free[k] * old[k]


@reordering
def _node_movement(
    kw: Any, old_kw: Any, plugged: Any, price: Any, old_price: Any, weights: Any, slots: int
) -> Any:
    moved = rises = squares = weight = present = 0.0
    for t in range(slots):
        shift, rise = kw[t] - old_kw[t], price[t] - old_price[t]
        moved += shift * shift / (plugged[t] + _TINY)
        rises += weights[t] * rise
        squares += weights[t] * rise * rise
        weight, present = weight + weights[t], present + plugged[t]
    return moved, squares - rises * rises / max(weight, _TINY), present


@compiled
def movement(
    kw: Any, old_kw: Any, plugged: Any, price: Any, old_price: Any, weights: Any
) -> tuple[float, float, float, float]:
    """How far the load and the prices have moved, as squared norms in which they compare.

    The load is weighed by `1 / plugged`. The prices are weighed by `weights`, less each node's mean rise.
    Also returns the sum of `plugged`, and the widest range of any node's prices.
    """
    nodes, slots = kw.shape
    moved = repriced = present = spread = 0.0
    for j in range(nodes):
        k = j * slots
        more_moved, more_repriced, more_present = _node_movement(
            at(kw, k), at(old_kw, k), at(plugged, k), at(price, k), at(old_price, k), at(weights, k), slots
        )
        moved, repriced, present = moved + more_moved, repriced + more_repriced, present + more_present
        if more_present > 0:
            own = at(price, k)
            low = high = own[0]
            for t in range(slots):
                low, high = min(low, own[t]), max(high, own[t])
            spread = max(spread, high - low)
    return moved, max(repriced, 0.0), present, spread


@compiled
def distance_apart(kw: Any, base: Any, load: Any, spill: bool, total: Any) -> float:
    """Half the squared distance of `base + total` from `load`. It sets `total` to the sum of `kw`'s rows.

    The mean distance does not count, as the energy is fixed. With `spill`, the last slot does not instead.
    """
    slots, sums = len(total), at(total, 0)
    total[:] = 0.0
    for j in range(len(kw)):
        own = at(kw, j * slots)
        for t in range(slots):
            sums[t] += own[t]
    squares = mean = 0.0
    for t in range(0 if spill else slots):
        mean += (base[t] + sums[t] - load[t]) / slots
    for t in range(slots - spill):
        squares += (base[t] + sums[t] - load[t] - mean) ** 2
    return squares / 2


@compiled
def worst_excess(effect: Any, floor: Any, room: Any, tolerance: Any) -> float:
    """The most that `effect` is past a bound, over its row's tolerance, or 0. `floor` may be one row."""
    width, worst = effect.shape[1], 0.0
    for r in range(len(effect)):
        own, high, low = at(effect, r * width), at(room, r * width), at(floor, r * width * (len(floor) > 1))
        known, over = worst * tolerance[r], 0
        for t in range(width):  # counting vectorises; a running maximum of floats does not
            over += (own[t] - high[t] > known) | (low[t] - own[t] > known)
        if over:
            for t in range(width):
                known = max(known, own[t] - high[t], low[t] - own[t])
            worst = known / tolerance[r]
    return worst


@inlined
def _any(values: Any, count: int) -> bool:
    found = 0
    for t in range(count):
        found += values[t] != 0
    return found > 0


@compiled
def misfit(
    multipliers: Any, effect: Any, floor: Any, room: Any, tolerance: Any, rounding: float, forgiven: float
) -> tuple[float, float, float]:
    """Each multiplier's size times how far its row is from its bound, summed three ways.

    Those inside the bound; those past it; and all, less `rounding` of the effect and `forgiven` tolerances.
    """
    slots, inside, past, beyond = effect.shape[1], 0.0, 0.0, 0.0
    for r in range(len(effect)):
        if not _any(at(multipliers, r * slots), slots):
            continue
        low = at(floor, r * slots * (len(floor) > 1))
        for t in range(slots):
            y, own = multipliers[r, t], effect[r, t]
            if y != 0:
                over = own - room[r, t] if y > 0 else low[t] - own
                inside, past = inside + abs(y) * max(-over, 0.0), past + abs(y) * max(over, 0.0)
                beyond += abs(y) * max(abs(over) - rounding * abs(own) - forgiven * tolerance[r], 0.0)
    return inside, past, beyond


@compiled
def list_binding(multipliers: Any, numbers: Any, rows: Any) -> int:
    """Count the rows that have a multiplier in some slot. Those that fit go in `numbers` and `rows`."""
    slots, count = multipliers.shape[1], 0
    for r in range(len(multipliers)):
        if _any(at(multipliers, r * slots), slots):
            if count < len(numbers):
                numbers[count] = r
                for t in range(slots):
                    rows[count, t] = multipliers[r, t]
            count += 1
    return count


@compiled
def centre(price: Any, weights: Any, singles: Any) -> None:
    """Round each row of `price` to float32, less its weighted mean, or its lowest if it has no weights."""
    for j in range(len(price)):
        level = price[j, 0]
        for value in price[j]:
            level = min(level, value)
        weighted = total = 0.0
        for t in range(weights.shape[1] * (j < len(weights))):
            weighted, total = weighted + weights[j, t] * price[j, t], total + weights[j, t]
        if total > 0:
            level = weighted / total
        for t in range(price.shape[1]):
            singles[j, t] = price[j, t] - level


@reordering
def inner(left: Any, right: Any, count: int) -> float:
    """The inner product of `count` values at two pointers."""
    total = 0.0
    for k in range(count):
        total += float64(left[k]) * right[k]
    return total


@compiled
def dot(left: Any, right: Any) -> float:
    """The inner product of two arrays of one size. Unlike BLAS's, it wakes no threads."""
    return inner(at(left, 0), at(right, 0), left.size)
