"""Many agents as one chip's machine code. One entry into the emulator makes a call for each of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_sim.abi import AGENT_ENTRY_POINTS, DEFAULT_PREFIX, FLOAT
from firmware_sim.targets import Target

from .calls import Buffer
from .charger import AMPLE_STACK
from .chips import open_chip
from .image import agent_image

_KINDS = {entry.name: list(entry.parameters.values()) for entry in AGENT_ENTRY_POINTS}
_SECONDS_A_CALL = 1.0  # far more than any takes, with a few thousand bytes to receive
_PIECE = 4096


class ChipAgents:
    """`count` agents of `words` words on `target`, each with `out_bytes` of room for what it sends."""

    def __init__(
        self, target: Target, count: int, words: int, out_bytes: int, stack_bytes: int = AMPLE_STACK
    ) -> None:
        self.chip = chip = open_chip(agent_image(target), stack_bytes)
        self._states = chip.buffer(count * words, writable=True)
        self._out = chip.buffer(count * out_bytes, np.uint8, writable=True)
        self._given = chip.buffer(max(_PIECE, 4 * words), np.uint8)
        self._calls = chip.call_list(count)
        self.states: NDArray[np.float32] = self._states.array.reshape(count, words)
        self.out: NDArray[np.uint8] = self._out.array.reshape(count, out_bytes)

    def call(self, name: str, who: NDArray[np.intp], *arguments: Any) -> NDArray[np.int32]:
        """`agent_<name>` for each of `who`. A number may be an array, with a value for each.

        A buffer is `self.out`, of which each call gets the next row, or an array that all of them read.
        """
        name, chip = f"agent_{name}", self.chip
        records = self._calls.array[: len(who)]
        chip.aim(records, DEFAULT_PREFIX + name)
        self._calls.array["function"][len(who)] = 0
        words, floats = records["words"], 0
        words[:, 0] = _rows(self._states, self.states, who)
        for place, (kind, value) in enumerate(zip(_KINDS[name][1:], arguments, strict=True), 1):
            if kind == FLOAT:  # these come last
                chip.float_argument(records, place, floats)[:] = value
                floats += 1
            elif value is self.out:
                words[:, place] = _rows(self._out, self.out, np.arange(len(who)))
            elif kind.endswith("*"):
                words[:, place] = self._give(value.view(np.uint8))
            else:
                words[:, place] = np.asarray(value, np.int64) & 0xFFFF_FFFF
        with chip.guarded(1 + _SECONDS_A_CALL * len(who)):
            chip.run(self._calls)
        return records["result"].copy()

    def receive(self, who: NDArray[np.intp], now: Any, data: NDArray[np.uint8]) -> None:
        for first in range(0, len(data), _PIECE):
            piece = data[first : first + _PIECE]
            self.call("receive", who, now, piece, len(piece))

    def _give(self, content: NDArray[np.uint8]) -> int:
        """Put it at the end of mapped memory, so that a read past it faults."""
        start = len(self._given.array) - len(content)
        self._given.array[start:] = content
        return self._given.address + start


def _rows(buffer: Buffer, table: NDArray[Any], rows: NDArray[np.intp]) -> NDArray[np.intp]:
    return buffer.address + rows * table.strides[0]
