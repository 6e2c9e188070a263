"""Running real compilers and emulators from a test."""

import shutil
import subprocess

import pytest

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


def attempt(*command, **options):
    need(str(command[0]))
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120, **options)


def run(*command, **options):
    done = attempt(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr
