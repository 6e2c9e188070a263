"""Floating-point operations (+, -, x, /): the kernel's, and those of the paper's formulas.

The paper multiplies by block-diagonal matrices as if they were dense, about K times the work that is needed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmds_core.charger.projection import MAX_PASSES, RUN

_FALLBACK_FLOPS = 8  # the most that a search adds to a pass when Newton's step is of no use


def kernel_flops(
    slots: ArrayLike, rows: ArrayLike, stages: ArrayLike, passes: ArrayLike
) -> NDArray[np.int64]:
    """The operations of updates with `stages` projections, whose `passes` end in (sweeps, blends).

    Exact, but for a few in each pass of a search that falls back from Newton's step.
    """
    slots, rows, stages = np.asarray(slots), np.asarray(rows), np.asarray(stages)
    sweeps, blends = np.moveaxis(np.asarray(passes, np.int64), -1, 0)
    runs, newton_steps = -(-slots // RUN), np.maximum(sweeps - stages, 0)
    price, targets = 2 * rows * slots, stages * (3 * slots + 2)
    return price + targets + sweeps * (2 * slots + runs + 1) + 2 * newton_steps + blends * (5 * slots + 3)


def most_passes(stages: int) -> tuple[int, int]:
    """The sweeps and blends at which the kernel stops, whatever it is sent."""
    return stages * MAX_PASSES, stages


def most_kernel_flops(slots: int, rows: int, stages: int) -> int:
    """No update takes more."""
    passes = most_passes(stages)
    return int(kernel_flops(slots, rows, stages, passes)) + _FALLBACK_FLOPS * passes[0]


@dataclass(frozen=True)
class PaperFlops:
    """Huo and Liu's counts for one round: a charger's primal gradient, and the coordinator's dual one."""

    primal_flops_full: int
    primal_flops_reduced: int
    primal_flops_saved: int
    primal_ratio: float
    dual_flops_full: int
    dual_flops_reduced: int
    """For the largest group alone, since the paper works the groups in parallel."""
    dual_flops_saved: int
    dual_ratio: float


def paper_flops(nodes: int, rows: int, slots: int, chargers: int, largest_group: int) -> PaperFlops:
    """The paper's formulas for n nodes, n - d rows, K slots, v chargers and v_m in the largest group."""
    primal_full, primal = (2 * (count + 2) * slots**2 - 2 * slots for count in (nodes, rows))
    dual_full, dual = 2 * chargers * nodes * slots**2, (2 * largest_group * slots + 1) * rows * slots
    return PaperFlops(
        *(primal_full, primal, primal_full - primal, (primal_full - primal) / primal_full),
        *(dual_full, dual, dual_full - dual, (dual_full - dual) / dual_full),
    )
