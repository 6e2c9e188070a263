"""Ctrl-C, the notice of compiling and the progress bar."""

import os
import pty
import re
import signal
import subprocess
import sys
import termios
import time
from contextlib import suppress

import pytest

from spmds_py.cli.terminal import interruptible

SPMDS = [sys.executable, "-m", "spmds_py"]


@pytest.fixture
def listening():
    """A test run in the background is born deaf to Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def in_a_finaliser():
    Finalised()
    time.sleep(0.3)
    sys.exit("the work went on")


def in_an_import():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None


@pytest.mark.parametrize("press", [in_a_finaliser, in_an_import])
def test_ctrl_c_is_neither_dropped_nor_disguised(press, listening, capfd):
    with pytest.raises(KeyboardInterrupt), interruptible():
        press()
    assert capfd.readouterr().err == ""
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_first_run_says_that_it_compiles_and_ctrl_c_inside_llvm_ends_it_cleanly(tmp_path, listening):
    script = """
import signal
from numba.core.codegen import JITCodeLibrary
from spmds_py.cli import main
JITCodeLibrary._object_compiled_hook = lambda *_: signal.raise_signal(signal.SIGINT)  # LLVM calls this
main(["run", "ieee13", "--out", "out"])
"""
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "-c", script], env=cold, cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (130, "")
    assert re.fullmatch(r"Compiling the kernels .*\s+spmds: interrupted.*\n", done.stderr)
    assert not (tmp_path / "out").exists()


def test_a_long_run_shows_a_bar_with_the_time_left_on_a_terminal(listening):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    endless = ["run", "ieee123", "--method", "rpds", "--loss", "0.99", "--max-rounds", "1000000"]
    with subprocess.Popen([*SPMDS, *endless], stdout=subprocess.DEVNULL, stderr=theirs) as run:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while b" left" not in shown:
                shown += os.read(ours, 4096)
        run.send_signal(signal.SIGINT)
    os.close(ours)
    assert re.search(r"\d of at most 1,000,000 rounds \|.*\| at most [\d:]+ left", shown.decode())
    assert run.returncode == 130
