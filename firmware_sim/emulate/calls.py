"""What every emulated chip offers: buffers, and lists of calls that it makes in one go."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .image import Image

CALL = np.dtype([("function", "<u4"), ("words", "<u4", 7), ("floats", "<f4", 3), ("result", "<i4")])
"""One call of the driver. A zero function ends the list."""


@dataclass(frozen=True, eq=False)
class Buffer:
    """Memory that the chip sees at `address`, and Python as `array`."""

    address: int
    array: NDArray[Any]


class Caller(ABC):
    """Runs the functions of an image. Raises `ChipFault` when they go wrong."""

    image: Image
    stack_top: int
    _one_call: Buffer

    @abstractmethod
    def buffer(self, length: int, kind: Any = np.float32, *, writable: bool = False) -> Buffer:
        """A new buffer of zeros, with guards on both sides."""

    @abstractmethod
    def run(self, calls: Buffer, first: int = 0) -> None:
        """Make the calls from `first` on."""

    @abstractmethod
    def guarded(self, patience_seconds: float = 2.0) -> AbstractContextManager[None]:
        """Make all calls within this, which stops any one `run` that outlasts `patience_seconds`."""

    def call_list(self, room: int) -> Buffer:
        """An empty list for `run`, with room for so many calls."""
        return self.buffer(room + 1, CALL, writable=True)

    def write_calls(self, call_list: Buffer, calls: Sequence[tuple[Any, ...]]) -> None:
        """Fill a list from `(function's name, arguments...)`, which are buffers, ints and floats."""
        for index, (name, *arguments) in enumerate(calls):
            words, floats = [], []
            for value in arguments:
                if not isinstance(value, float | np.floating):
                    words.append((value.address if isinstance(value, Buffer) else int(value)) & 0xFFFF_FFFF)
                elif self.image.target.fpu:
                    floats.append(value)
                else:
                    words.append(int(np.float32(value).view(np.uint32)))
            call_list.array[index] = 0, (words + [0] * 7)[:7], (floats + [0] * 3)[:3], 0
            self.aim(
                call_list.array[index : index + 1], name, [isinstance(each, Buffer) for each in arguments]
            )
        call_list.array["function"][len(calls)] = 0

    def aim(self, records: NDArray[Any], name: str, pointers: Sequence[bool] = ()) -> None:
        """Make `records` calls of `name`. Unless it is an entry point, say which arguments are `pointers`."""
        records["function"] = self.image.symbols[name]

    def call(self, name: str, *arguments: Any) -> int:
        """Make one call, and return its int32 result."""
        self.write_calls(self._one_call, [(name, *arguments)])
        self.run(self._one_call)
        return int(self._one_call.array["result"][0])

    def float_argument(self, records: NDArray[Any], position: int, floats_before: int = 0) -> NDArray[Any]:
        """A view of each record's argument at `position`, a float that follows `floats_before` others."""
        if self.image.target.fpu:
            return records["floats"][:, floats_before]
        return records["words"][:, position].view("<f4")
