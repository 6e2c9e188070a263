"""Test vectors: calls made on the Python kernel, with its answers, for a board to repeat."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmware_sim.abi import ALL_ENTRY_POINTS, BUFFER, FLOAT
from spmds_core import SCHEDULE, Status, state_words
from spmds_core.charger import kernel as charger

_MOST_SLOTS = 67  # more than one run of the projection's sums, and no multiple of four
_KINDS = {entry.name: list(entry.parameters.values()) for entry in ALL_ENTRY_POINTS}
_NULL = np.zeros(0, np.float32)  # the kernel answers an empty array as it does a null pointer


@dataclass(frozen=True)
class Call:
    """One call and what must come of it."""

    function: str
    arguments: list[str]
    """As C, in terms of `STATE`, and of `AT` and `VALUE` for parts of `Vectors.words`."""
    status: Status
    rates: int
    """Where the schedule that follows the call starts in `Vectors.words`."""
    slots: int


@dataclass
class Vectors:
    """Calls on one state, in order, under the titles of their cases."""

    cases: dict[str, list[Call]] = field(default_factory=dict)
    words: list[int] = field(default_factory=list)
    """The bits of every float32 that a call takes or must give."""
    most_slots: int = _MOST_SLOTS
    most_given: int = 0
    """The most words that one call's buffers have together."""


class _Recorder:
    def __init__(self) -> None:
        self.vectors = Vectors()
        self.state = np.zeros(state_words(_MOST_SLOTS), np.float32)
        self._slots = 0
        self._calls: list[Call] = []
        self._starts: dict[bytes, int] = {}

    def case(self, title: str) -> None:
        self._calls = self.vectors.cases[title] = []

    def call(self, function: str, *arguments: Any, null_state: bool = False) -> None:
        values: list[Any] = [_NULL if null_state else self.state]
        texts, place = ["0" if null_state else "STATE"], 0
        for kind, value in zip(_KINDS[function][1:], arguments, strict=True):
            if kind == BUFFER:
                value = np.array(value, np.float32).ravel()
                texts.append(f"AT({self._store(value)}, {value.size}, {place})" if value.size else "0")
                place += value.size
                self.vectors.most_given = max(self.vectors.most_given, place)
            else:
                texts.append(f"VALUE({self._store(value)})" if kind == FLOAT else str(value))
            values.append(float(value) if kind == FLOAT else value)
        status = Status(getattr(charger, function)(*values))
        if function == "init" and status == Status.OK:
            self._slots = arguments[1]
        rates = self._store(self.state[SCHEDULE:][: self._slots])
        self._calls.append(Call(function, texts, status, rates, self._slots))

    def assess(self, wear: float, error: float, passes: int) -> None:
        """The findings go over the first two rates, where the next check sees them."""
        texts = ["STATE", f"VALUE({self._store(wear)})", f"VALUE({self._store(error)})", str(passes)]
        status = Status(charger.assess(self.state, wear, error, passes, self.state[SCHEDULE:]))
        rates = self._store(self.state[SCHEDULE:][: self._slots])
        self._calls.append(Call("assess", [*texts, f"STATE + {SCHEDULE}"], status, rates, self._slots))

    def session(self, title: str, cap: Any, need: float, alpha: float, tau: float = 1.0) -> None:
        self.case(title)
        self.call("init", state_words(len(cap)), len(cap), cap, need, 7.2, 0.5)
        self.call("set_step", alpha, tau)

    def update(self, load: Any, coefficients: Any = _NULL, rows: Any = _NULL) -> None:
        self.call("update", len(load), load, len(coefficients), coefficients, rows)

    def _store(self, values: ArrayLike) -> int:
        singles, words = np.array(values, np.float32, ndmin=1), self.vectors.words
        if singles.tobytes() not in self._starts:
            self._starts[singles.tobytes()] = len(words)
            words += singles.view(np.uint32).tolist()
        return self._starts[singles.tobytes()]


def record_vectors() -> Vectors:
    """Run the cases. They are the same on every call, and small enough for the smallest board."""
    recorder, random = _Recorder(), np.random.default_rng(0)
    _bad_calls(recorder)
    _ordinary_rounds(recorder, random)
    _edges(recorder, random)
    _proofs(recorder)
    return recorder.vectors


def _bad_calls(recorder: _Recorder) -> None:
    call, cap, load, words = recorder.call, [1, 1, 1], [3, 1, 2], state_words(3)
    recorder.case("Calls before init, and sessions that cannot start")
    call("finish")
    call("init", words, 3, cap, 1.5, 7, 0, null_state=True)
    call("init", words, 3, _NULL, 1.5, 7, 0)
    call("init", words - 1, 3, cap, 1.5, 7, 0)
    call("init", words, 0, cap, 1.5, 7, 0)
    call("init", words, 3, cap, np.nan, 7, 0)
    call("init", words, 3, cap, 3.5, 7, 0)

    recorder.session("Bad calls leave the schedule as it was", cap, 1.5, 0.01)
    recorder.update(load)
    call("set_step", 0.01, 1, null_state=True)
    call("set_step", -1, 1)
    call("update", 3, load, 0, _NULL, _NULL, null_state=True)
    call("update", 3, _NULL, 0, _NULL, _NULL)
    call("update", 2, load, 0, _NULL, _NULL)
    call("update", 3, load, 1, [1], _NULL)
    call("receive", 1, 3, load)
    call("receive", 0, 2, load)
    call("fold", 0, 3, load, 1)
    call("finish")
    for garbled in (np.nan, np.inf, 1e30):
        recorder.update([3, garbled, 2])


def _ordinary_rounds(recorder: _Recorder, random: np.random.Generator) -> None:
    slots, count, piece = 52, 3, 32
    cap = np.r_[np.zeros(3), 0.4, np.ones(20), np.zeros(5), np.ones(slots - 29)]
    loads, rows = random.uniform(-90, 90, (3, slots)), random.uniform(0, 40, (count, slots))
    coefficients = random.uniform(0, 1, count)
    recorder.session("Buffered rounds with a shrink factor, on a split stay", cap, 17.3, 1e-3, 0.97)
    for load in loads:
        recorder.update(load, coefficients, rows)

    recorder.session("The first of those rounds, streamed in pieces", cap, 17.3, 1e-3, 0.97)
    pieces = [(first, min(piece, slots - first)) for first in range(0, slots, piece)]
    for first, size in pieces:
        recorder.call("receive", first, size, loads[0, first : first + size])
    for coefficient, row in zip(coefficients, rows, strict=True):
        for first, size in pieces:
            recorder.call("fold", first, size, row[first : first + size], coefficient)
    recorder.call("finish")


def _edges(recorder: _Recorder, random: np.random.Generator) -> None:
    cap, load = [1, 0, 1, 0.5, 1], random.uniform(-9, 9, 5)
    for title, caps, need, alpha, prices in (
        ("One slot", [1], 0.3, 0.01, [5]),
        ("No energy needed", cap, 0, 0.01, load),
        ("Every slot needed", cap, 3.5, 0.01, load),
        ("Equal prices", cap, 2, 0.1, [4, 4, 4, 9, 4]),
        ("Prices near 1e6, where the need falls between two float32 shifts", cap, 1.7, 0.1, 1e6 + load / 8),
        ("A subnormal cap, which an FPU that flushes to zero loses", [1, 1e-40, 1], 1, 0.1, [2, -5, 3]),
        ("A long horizon", np.ones(_MOST_SLOTS), 30.1, 0.01, random.uniform(-9, 9, _MOST_SLOTS)),
    ):
        recorder.session(title, caps, need, alpha)
        recorder.update(prices)


def _proofs(recorder: _Recorder) -> None:
    load = [3, 1.5, 2, 7, 0.25]
    for wear, error, passes in ((0.5, 0.0, 1), (0.0, 0.01, 26)):
        recorder.session(f"A proof in {passes} of its passes", [1, 0.5, 1, 0, 1], 1.7, 0.01)
        recorder.update(load)
        recorder.assess(wear, error, passes)
        recorder.call("receive", 0, len(load), load)
        recorder.assess(wear, error, passes)
