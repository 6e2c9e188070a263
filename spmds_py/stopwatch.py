"""Times a solve without its imports, its compiling and the caller's own hooks."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy.ma  # noqa: F401  (numba imports it to type its first array, outside its compiler lock)
from numba.core import event


class _Clock(threading.local):
    """Each thread's own clock, which stands still during a pause. Pauses nest."""

    pauses = 0
    paused_at = 0.0
    lost = 0.0

    def pause(self) -> None:
        if self.pauses == 0:
            self.paused_at = perf_counter()
        self.pauses += 1

    def resume(self) -> None:
        self.pauses -= 1
        if self.pauses == 0:
            self.lost += perf_counter() - self.paused_at


_clock = _Clock()


class _PauseWhileCompiling(event.Listener):
    def on_start(self, _: Any) -> None:
        _clock.pause()

    def on_end(self, _: Any) -> None:
        _clock.resume()


event.register("numba:compiler_lock", _PauseWhileCompiling())


def now() -> float:
    """Seconds on a clock that skips numba's compiling and cache loading, and whatever is `untimed`."""
    return (_clock.paused_at if _clock.pauses else perf_counter()) - _clock.lost


@contextmanager
def untimed() -> Iterator[None]:
    _clock.pause()
    try:
        yield
    finally:
        _clock.resume()
