"""A warm `spmds run` against the import of numba, which it cannot do without."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from bench.timing import measure, race


def start_up():
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    run = partial(subprocess.run, env=environment, capture_output=True, check=True)
    command = [Path(sys.executable).with_name("spmds"), "run", "ieee123"]
    return race(10, numba=partial(run, [sys.executable, "-c", "import numba"]), spmds=partial(run, command))


def test_a_warm_run_takes_at_most_three_imports_of_numba(benchmark):
    figures = measure(benchmark, start_up)
    assert figures["spmds"] <= 3 * figures["numba"]
