"""Small float64 passes over (nodes, K) arrays that the coordinators make each round."""

from typing import Any

from numba import float64

from spmds_core.compiler.jit import compiled, reordering
from spmds_core.compiler.memory import at

_TINY = 1e-300


@reordering
def _mean(values: Any, more: Any, weights: Any, slots: int) -> float:
    total = weight = 0.0
    for t in range(slots):
        total += weights[t] * (values[t] + more[t])
        weight += weights[t]
    return total / max(weight, _TINY)


@compiled
def mean_prices(limit_price: Any, load: Any, weights: Any, means: Any) -> None:
    """Each node's weighted mean of `limit_price + load`; 0 for a node with no weight."""
    slots = len(load)
    for j in range(len(means)):
        means[j] = _mean(at(limit_price, j * slots), at(load, 0), at(weights, j * slots), slots)


@reordering
def _node_movement(
    kw: Any, old_kw: Any, plugged: Any, price: Any, old_price: Any, weights: Any, slots: int
) -> Any:
    moved = rises = squares = weight = 0.0
    for t in range(slots):
        shift, rise = kw[t] - old_kw[t], price[t] - old_price[t]
        moved += shift * shift / (plugged[t] + _TINY)
        rises += weights[t] * rise
        squares += weights[t] * rise * rise
        weight += weights[t]
    return moved, squares - rises * rises / max(weight, _TINY)


@compiled
def movement(
    kw: Any, old_kw: Any, plugged: Any, price: Any, old_price: Any, weights: Any
) -> tuple[float, float]:
    """How far the load and the prices have moved, as squared norms in which they compare.

    The load is weighed by `1 / plugged`. The prices are weighed by `weights`, less each node's mean rise.
    """
    nodes, slots = kw.shape
    moved = repriced = 0.0
    for j in range(nodes):
        k = j * slots
        more_moved, more_repriced = _node_movement(
            at(kw, k), at(old_kw, k), at(plugged, k), at(price, k), at(old_price, k), at(weights, k), slots
        )
        moved, repriced = moved + more_moved, repriced + more_repriced
    return moved, max(repriced, 0.0)


@compiled
def add_free_power(rates: Any, cap: Any, node: Any, max_kw: Any, power: Any) -> None:
    """Add each charger's `max_kw` to its node's row of `power`, in the slots where it is off its bounds."""
    slots = rates.shape[1]
    for i in range(len(rates)):
        total, rate, top = at(power, node[i] * slots), at(rates, i * slots), at(cap, i * slots)
        own_kw = max_kw[i]
        for t in range(slots):
            total[t] += own_kw if (rate[t] > 0) & (rate[t] < top[t]) else 0.0


@compiled
def centre(price: Any, singles: Any) -> None:
    """Round each row of `price`, less its lowest value, to float32."""
    for j in range(len(price)):
        lowest = price[j, 0]
        for value in price[j]:
            lowest = min(lowest, value)
        for t in range(price.shape[1]):
            singles[j, t] = price[j, t] - lowest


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
