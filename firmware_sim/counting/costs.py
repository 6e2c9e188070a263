"""What is known of a chip before a run: its peak stack, the boards that a layout fits, an update's cost."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.emulate.charger import AMPLE_STACK, ChipCharger
from firmware_sim.emulate.image import kernel_image
from firmware_sim.errors import FirmwareError
from firmware_sim.layouts import buffer_bytes
from firmware_sim.targets import BOARDS, Board, Target
from spmds_core.charger.kernel import SCHEDULE, WORDS_PER_SLOT

from .meter import Count, Meter

_TRIAL_ROUNDS = 24
_TRIAL_ROWS = 3
_MOST_TRIAL_SLOTS = 288  # past this, cost is in proportion to the slots
STACK_ALLOWANCE = 1024
"""More than any target's stack. A test holds this."""


def _trial(charger: ChipCharger, slots: int) -> Iterator[tuple[int, int]]:
    """Seeded updates from gentle to extreme, which take every path of the kernel. Yields rows and stages."""
    random = np.random.default_rng(0)
    for turn in range(_TRIAL_ROUNDS):
        rows, shrinking = turn % 2 * _TRIAL_ROWS, turn % 3 == 0
        charger.hear(random.random((rows, slots), np.float32))
        step = 10.0 ** (turn // 3 - 3), 0.98 if shrinking else 1.0
        offset = 1e6 * (turn % 5 == 4)  # leaves float32 too coarse for the shift, which takes a blend
        charger.update(offset + random.normal(size=slots), random.random(rows), step)
        yield rows, 1 + shrinking


def clipped_share(states: NDArray[np.float32]) -> NDArray[np.float64]:
    """The share of each state's slots that are at zero or at their caps. A sweep takes longer over those."""
    rates, caps, _ = np.split(states[..., SCHEDULE:], WORDS_PER_SLOT, axis=-1)
    return ((rates == 0) | (rates == caps)).mean(-1)


def _count_trial(target: Target, layout: str, slots: int) -> tuple[NDArray[np.float64], list[Count], int]:
    """Each trial update's terms (see `CostModel`) and its count, and the peak stack of them all."""
    charger = ChipCharger(target, layout, slots, _TRIAL_ROWS)
    meter, terms, counts = Meter(charger.chip), [], []
    with charger.guarded():
        charger.init(np.ones(slots), 0.37 * slots, 1.0, 0.1)
        meter.take()
        for rows, stages in _trial(charger, slots):
            terms.append((1, rows, stages, *charger.passes, charger.passes[0] * clipped_share(charger.state)))
            counts.append(meter.take())
        # A soft-float helper may go deeper for these.
        charger.update(np.resize([np.nan, np.inf, 1e-40], slots), np.full(rows, np.inf), (1.0, 1.0))
    return np.array(terms), counts, meter.stack_bytes


@cache
def stack_bytes(target: Target, layout: str) -> int:
    """The kernel's measured peak stack. It has no recursion, so this does not depend on the sizes."""
    return _count_trial(target, layout, 7)[2]


def misfit(board: Board, layout: str, slots: int, rows: int) -> str | None:
    """Why `layout` does not fit `board`, or `None` if it does."""
    buffers, stack = buffer_bytes(layout, slots, rows), stack_bytes(board.target, layout)
    if buffers + stack > board.ram_bytes:
        return (
            f"the {layout} layout does not fit {board.name}: it needs {buffers + stack:,} bytes of RAM "
            f"({buffers:,} of buffers for {rows} rows of {slots} slots, and {stack} of stack), "
            f"and {board.ram_bytes:,} bytes are available"
        )
    if (flash := kernel_image(board.target).flash_bytes) > board.flash_bytes:
        return (
            f"the kernel does not fit {board.name}: it needs {flash:,} bytes of flash, "
            f"and {board.flash_bytes:,} bytes are available"
        )
    return None


def boards_that_fit(layout: str, slots: int, rows: int) -> list[str]:
    """The named boards with room for `layout`. Only a close call needs the board's own build."""

    def fits(board: Board) -> bool:
        spare = board.ram_bytes - buffer_bytes(layout, slots, rows)
        try:
            return spare >= STACK_ALLOWANCE or (spare > 0 and not misfit(board, layout, slots, rows))
        except FirmwareError:  # with no linker its stack cannot be measured
            return False

    return [name for name, board in BOARDS.items() if fits(board)]


def charger_on(board: Board, layout: str, slots: int, max_rows: int) -> ChipCharger:
    """A charger whose stack is the RAM that its buffers leave on `board`. Refuses one that does not fit."""
    if reason := misfit(board, layout, slots, max_rows):
        raise FirmwareError(reason)
    spare = board.ram_bytes - buffer_bytes(layout, slots, max_rows)
    return ChipCharger(board.target, layout, slots, max_rows, min(spare, AMPLE_STACK))


@dataclass(frozen=True, eq=False)
class CostModel:
    """An estimate of an update's cost: linear in its rows, projections, sweeps, blends and clipped slots."""

    weights: NDArray[np.float64]
    """One row for each of those terms, after a constant. One column for each field of `Count`."""

    def estimate(
        self, rows: int, stages: int, passes: ArrayLike, clipped: ArrayLike = 1.0
    ) -> NDArray[np.float64]:
        """The fields of `Count`, along the last axis, for `passes` whose last axis is (sweeps, blends).

        `clipped` is the `clipped_share` after each update. Left out, it is the dearest.
        """
        passes = np.asarray(passes)
        own = np.concatenate([passes, (passes[..., 0] * clipped)[..., None]], -1)
        return np.array([1, rows, stages]) @ self.weights[:3] + own @ self.weights[3:]


@cache
def cost_model(target: Target, layout: str, slots: int) -> CostModel:
    """The model that fits counted updates of this size best."""
    counted = min(slots, _MOST_TRIAL_SLOTS)
    terms, counts, _ = _count_trial(target, layout, counted)
    sizes = np.array([[count.instructions] for count in counts])  # so that short updates fit as well as long
    weights = np.linalg.lstsq(terms / sizes, np.array(counts) / sizes)[0]
    return CostModel(weights * (slots / counted))
