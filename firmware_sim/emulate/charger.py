"""One emulated charger: the kernel's machine code, and the buffers of one layout."""

from collections.abc import Iterable
from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.abi import DEFAULT_PREFIX
from firmware_sim.errors import FirmwareError
from firmware_sim.layouts import buffer_words, is_streamed
from firmware_sim.targets import Target
from spmds_core import state_words
from spmds_core.charger.projection import MAX_PASSES
from spmds_core.charger.step import BLENDS, SWEEPS

from .chips import open_chip
from .image import Image, kernel_image

AMPLE_STACK = 64 * 1024
_PATIENCE_SECONDS = 2.0
_SECONDS_PER_PASS = 3e-5  # for each slot: ten times the slowest target's


class ChipCharger:
    """The kernel's calls on `target`. To serve many chargers in turn, swap the contents of `state`.

    A streamed layout takes the load and each row straight from the link's buffer, which it does not own.
    `image` is another compiler's build of the kernel.
    """

    def __init__(
        self,
        target: Target,
        layout: str,
        slots: int,
        max_rows: int,
        stack_bytes: int = AMPLE_STACK,
        image: Image | None = None,
    ) -> None:
        self.chip = chip = open_chip(image or kernel_image(target), stack_bytes)
        self._streamed, self._slots, self._max_rows = is_streamed(layout), slots, max_rows
        self._buffers = {
            name: chip.buffer(words, writable=name == "state")
            for name, words in buffer_words("full", slots, max_rows).items()
        }
        self.state: NDArray[np.float32] = self._buffers["state"].array
        self.passes = self.state.view(np.int32)[SWEEPS : BLENDS + 1]
        """The sweeps and the blends of the last update."""
        self._load: NDArray[np.float32] = self._buffers["load"].array
        self._round = chip.call_list(3 + max_rows)
        self._step = chip.float_argument(self._round.array, 1), chip.float_argument(self._round.array, 2, 1)
        self._plan(0)

    def guarded(self) -> AbstractContextManager[None]:
        """Make all calls within this, which turns a runaway loop into a `ChipFault`."""
        passes = self._max_rows + 2 * MAX_PASSES
        return self.chip.guarded(_PATIENCE_SECONDS + passes * self._slots * _SECONDS_PER_PASS)

    def init(self, cap: ArrayLike, need: float, max_kw: float, rho: float) -> int:
        """The kernel's `init`. The caps arrive where the load does."""
        self._load[:] = cap
        sizes = self._buffers["state"], len(self.state), self._slots, self._buffers["load"]
        return self.chip.call(DEFAULT_PREFIX + "init", *sizes, float(need), float(max_kw), float(rho))

    def hear(self, rows: NDArray[np.float32]) -> None:
        """Take the (H, K) rows of the updates that follow."""
        if len(rows) > self._max_rows:
            raise FirmwareError(f"a broadcast has {len(rows)} rows, and there is room for {self._max_rows}")
        if len(rows) != len(self._coefficients):
            self._plan(len(rows))
        self._buffers["rows"].array[: rows.size] = rows.ravel()

    def update(
        self, load: ArrayLike, coefficients: ArrayLike, step: tuple[float, float] | None = None
    ) -> int:
        """One round, after `set_step(*step)` if a step is given. Returns the status that closes it."""
        self._load[:], self._coefficients[:] = load, coefficients
        if step is not None:
            self._step[0][0], self._step[1][0] = step
        self.chip.run(self._round, step is None)
        return int(self._results[-1])

    def _plan(self, count: int) -> None:
        """Write the calls of a round of `count` rows."""
        state, coefficients, load, rows = self._buffers.values()
        calls: list[tuple[object, ...]] = [("set_step", state, 0.0, 1.0)]
        if self._streamed:
            row_bytes = load.array.nbytes
            calls += [("receive", state, 0, self._slots, load)]
            calls += [
                ("fold", state, 0, self._slots, rows.address + h * row_bytes, 0.0) for h in range(count)
            ]
            calls += [("finish", state)]
            self._coefficients = self.chip.float_argument(self._round.array, 4)[2 : 2 + count]
        else:
            calls += [("update", state, self._slots, load, count, coefficients, rows)]
            self._coefficients = coefficients.array[:count]
        self.chip.write_calls(self._round, [(f"{DEFAULT_PREFIX}{name}", *rest) for name, *rest in calls])
        self._results = self._round.array["result"][: len(calls)]


class ChipProver:
    """The kernel's `assess` on `target`, after `receive` and a `fold` for each of `rows`."""

    def __init__(self, target: Target, slots: int, max_rows: int) -> None:
        self.chip = chip = open_chip(kernel_image(target, proving=True), AMPLE_STACK)
        self._state, self._findings = (chip.buffer(n, writable=True) for n in (state_words(slots), 2))
        self._load, self._rows = chip.buffer(slots), chip.buffer(max_rows * slots)
        self._calls = chip.call_list(2 + max_rows)

    def assess(
        self,
        states: NDArray[np.float32],
        loads: Iterable[ArrayLike],
        coefficients: Iterable[ArrayLike],
        rows: NDArray[np.float32],
        terms: tuple[float, float, int],
    ) -> NDArray[np.float32]:
        """Each state's findings, (2, chargers), at its own load and coefficients. Infinite if refused."""
        chip, state, (count, slots) = self.chip, self._state, rows.shape
        self._rows.array[: rows.size] = rows.ravel()
        calls: list[tuple[object, ...]] = [("receive", state, 0, slots, self._load)]
        calls += [
            ("fold", state, 0, slots, self._rows.address + h * rows[h].nbytes, 0.0) for h in range(count)
        ]
        calls += [("assess", state, float(terms[0]), float(terms[1]), terms[2], self._findings)]
        chip.write_calls(self._calls, [(f"{DEFAULT_PREFIX}{name}", *rest) for name, *rest in calls])
        weights, found = chip.float_argument(self._calls.array, 4)[1 : 1 + count], []
        with chip.guarded(_PATIENCE_SECONDS + (count + 4 * MAX_PASSES) * slots * _SECONDS_PER_PASS):
            for state.array[:], self._load.array[:], weights[:] in zip(
                states, loads, coefficients, strict=True
            ):
                self._findings.array[:] = np.inf
                chip.run(self._calls)
                found.append(self._findings.array.copy())
        return np.transpose(found)
