"""Ctrl-C, and the notice of compiling."""

import os
import re
import signal
import subprocess
import sys
import time

import pytest

from spmds_py.cli.terminal import interruptible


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
