"""The package as a user gets it: from a wheel or a git URL, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, spmds

PIP = [sys.executable, "-m", "pip", "--quiet"]
AS_BUILT = ["--no-deps", "--no-index", "--no-build-isolation"]  # the dependencies are already here


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout


def from_folder(site, *arguments, **environment):
    """Run the installed command, and check that it was not the checkout's code that ran."""
    options = {"cwd": site, "env": {"PYTHONPATH": str(site), "PATH": os.environ["PATH"], **environment}}
    for package in ("spmds_core", "firmware_sim", "spmds_py"):
        where = f"import importlib.util as u; print(u.find_spec('{package}').origin)"
        assert run(sys.executable, "-c", where, **options).startswith(str(site))
    return run(site / "bin" / "spmds", *arguments, **options)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    for name in ("spmds_core", "firmware_sim", "spmds_py"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = "git", "-C", folder, "-c", "user.name=spmds", "-c", "user.email=spmds@example.invalid"
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Install me"]):
        run(*git, *step)
    return folder


def test_a_wheel_runs_read_only_and_with_no_home_folder(repository, tmp_path):
    run(*PIP, "wheel", *AS_BUILT, "--wheel-dir", tmp_path, repository)
    site = tmp_path / "site"
    run(*PIP, "install", *AS_BUILT, "--no-compile", "--target", site, *tmp_path.glob("*.whl"))
    # Permissions do not stop root, so put a file wherever a cache folder would be made.
    for module in list(site.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    before = sorted(tmp_path.rglob("*"))
    summary = json.loads(from_folder(site, "run", "ieee123", "--json", HOME=str(tmp_path / "home")))
    assert (summary["method"], summary["chargers"], summary["limits_met"]) == ("spmds", 600, True)
    assert sorted(tmp_path.rglob("*")) == before


def test_an_install_from_a_git_url_has_every_file_and_runs(repository, tmp_path):
    run(*PIP, "install", *AS_BUILT, "--no-compile", "--target", tmp_path, f"git+{repository.as_uri()}")
    tracked = run("git", "-C", repository, "ls-files", "spmds_core", "firmware_sim", "spmds_py").split()
    assert [name for name in tracked if not (tmp_path / name).is_file()] == []
    answer = json.loads(from_folder(tmp_path, "traffic", "--json", HOME=str(tmp_path)))
    assert answer["methods"]["spmds"]["error"] < 1e-3


@pytest.mark.parametrize("method", ["spmds", "active"])
def test_a_second_run_compiles_nothing_and_imports_nothing_heavy(method):
    assert spmds("run", "ieee123", "--method", method).returncode == 0
    watched = f"""
import sys
from numba.core import event
from spmds_py.cli import main
with event.install_recorder("numba:compile") as compiled:
    main(["run", "ieee123", "--method", "{method}"], standalone_mode=False)
heavy = {{"sklearn", "matplotlib", "scipy.linalg", "unicorn"}}
print(len(compiled.buffer), sorted(heavy & sys.modules.keys()))
"""
    assert run(sys.executable, "-c", watched).splitlines()[-1] == "0 []"


@pytest.mark.slow
def test_the_run_that_compiles_gives_the_same_bits_as_one_from_the_cache(tmp_path):
    script = """
from zlib import crc32
from spmds_py import solve
from tests.random_scenarios import random_scenario
for seed in range(12):
    result = solve(random_scenario(seed))
    print(result.rounds, result.gap_bound, crc32(result.schedule_kw.tobytes()))
"""
    options = {"cwd": ROOT, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    compiling = run(sys.executable, "-c", script, **options)
    assert list(tmp_path.rglob("*.nbc"))
    assert run(sys.executable, "-c", script, **options) == compiling
