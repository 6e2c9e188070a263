"""A C program of release 0.1.0, with today's library."""

import re
import shutil
import subprocess
import sys

import pytest

from tests.release import probes
from tests.release.probes import STORED

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("gcc"), reason="needs Linux's gcc"
)
GCC = ["gcc", "-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("host")
    assert probes.command(["build", "--target", "host", "--out", "."], folder).exit_code == 0
    return folder


@pytest.mark.parametrize("header", ["released", "today's"])
def test_the_program_links_and_prints_the_same_bits(header, built):
    include = STORED if header == "released" else built
    link = ["libspmds.so", "-Wl,-rpath,$ORIGIN"]
    subprocess.run([*GCC, STORED.with_name("program.c"), f"-I{include}", *link], cwd=built, check=True)
    assert subprocess.check_output(built / "a.out", text=True) == (STORED / "program.txt").read_text()


def test_todays_header_agrees_with_the_released_declarations_and_numbers(built):
    released = (STORED / "spmds.h").read_text()
    functions = re.findall(r"^\w+ spmds_\w+\([^;]*\);", released, re.MULTILINE)
    numbers = re.findall(r"(SPMDS_\w+) = (\d+)", released) + re.findall(r"(SPMDS_MAX_SLOTS) (\d+)", released)
    assert (len(functions), len(numbers)) == (8, 8)
    checks = [f"typedef char same_{name}[{name} == {value} ? 1 : -1];" for name, value in numbers]
    source = "\n".join(['#include "spmds.h"', *functions, *checks, ""])
    subprocess.run([*GCC, "-fsyntax-only", "-I.", "-xc", "-"], input=source, text=True, cwd=built, check=True)
