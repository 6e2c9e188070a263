"""C chargers, one of them in QEMU, against the Python controller, with real sockets and real time."""

import re
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

TOOLS = ("make", "cc", "arm-none-eabi-gcc", "qemu-system-arm")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not all(map(shutil.which, TOOLS)), reason=f"needs {TOOLS}")
def test_every_car_is_charged_and_the_line_holds(tmp_path):
    command = [sys.executable, ROOT / "examples" / "site" / "run.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    totals_kw = [float(kw) for kw in re.findall(r"(?m) A +([\d.]+)$", done.stdout)]
    assert 7.36 < max(totals_kw) <= 10
    energies = re.findall(r"got (\d+) Wh of (\d+)", done.stdout)
    assert len(energies) == 3
    assert all(int(got) == pytest.approx(int(wanted), rel=0.05) for got, wanted in energies)
