"""What a person sees while a command works, and what Ctrl-C does. All of it goes to standard error."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

INTERRUPTED = 130
INTERRUPTION = "interrupted; no output is left half written"
_COMPILING = "Compiling the kernels for this computer. That takes up to a minute, and later runs reuse them."
_QUIET_SECONDS = 0.5  # shorter work shows no bar


@contextmanager
def progress_bar(things: str, *, may_end_early: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Gives `show(done, total)`, which draws a bar with the time left, if there is a terminal."""
    bar = None

    def show(done: int, total: int) -> None:
        nonlocal bar
        if bar is None and sys.stderr.isatty():  # made late, so that compiling is not taken for the pace
            from tqdm import tqdm

            most = "at most " * may_end_early
            words = f"{{n:,}} of {most}{{total:,}} {things} |{{bar}}| {most}{{remaining}} left"
            bar = tqdm(total=total, initial=done, bar_format=words, leave=False, delay=_QUIET_SECONDS)
        if bar is not None:
            bar.total = max(total, done)
            bar.update(done - bar.n)

    try:
        yield show
    finally:
        if bar is not None:
            bar.close()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Says so, once, if one of the kernels is not in the cache."""
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, started: Any) -> None:
            if not self.given and started.data["dispatcher"].py_func.__module__.startswith("spmds_core"):
                self.given = True
                click.echo("\r\x1b[K" * sys.stderr.isatty() + _COMPILING, err=True)

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


@contextmanager
def interruptible() -> Iterator[None]:
    """Makes Ctrl-C come out as `KeyboardInterrupt` wherever it falls, or end the process where it cannot.

    Left alone, Python prints and drops one that falls in a finaliser or in a callback from C, and an
    import may turn it into another error.
    """
    in_charge = threading.current_thread() is threading.main_thread()
    if not in_charge or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed, usual_hook = False, sys.unraisablehook

    def on_press(*_: Any) -> None:
        nonlocal pressed
        pressed = True
        if _in_the_compiler():  # LLVM cannot be unwound through, and no output is open meanwhile
            os.write(2, f"\nspmds: {INTERRUPTION}\n".encode())
            os._exit(INTERRUPTED)
        raise KeyboardInterrupt

    def on_dropped(dropped: Any) -> None:
        if not pressed:
            usual_hook(dropped)
        elif dropped.exc_type is KeyboardInterrupt:
            again = threading.Timer(0.02, _thread.interrupt_main)
            again.daemon = True
            again.start()

    signal.signal(signal.SIGINT, on_press)
    sys.unraisablehook = on_dropped
    try:
        yield
    except Exception:
        if not pressed:
            raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook
    if pressed:
        raise KeyboardInterrupt


def _in_the_compiler() -> bool:
    lock = getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None)
    return lock is not None and lock.is_locked()
