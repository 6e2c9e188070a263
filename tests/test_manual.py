"""The manual's snippets run, its links lead somewhere, and it lists the public names.

A page's snippets run in order, in a folder that holds a copy of `examples`. The words after a fence say how:

    sh                   Each command must exit with 0, or with the N of its comment "exits with N"
    python               It runs, with the names of the page's earlier snippets
    c                    It compiles against spmds.h, with no warning
    toml FILE, csv FILE  The scenario beside that example's FILE loads with these sections, or this table
    text output          The snippet before printed these lines. Their numbers may differ
    text                 It is not code
    ... not-run          It cannot run here, and is listed in NOT_RUN with the reason
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path

import pytest
from click.testing import CliRunner

import spmds_py
from spmds_py.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = {"README.md", "api.md", "logs.md", "method.md", "scenarios.md", "tutorial-embed.md"}
NOT_RUN = {
    "README.md": "it installs the project and starts these tests",
    "install.md": "it needs a package index; test_install.py installs a wheel and a git URL without one",
    "sweep.md": "it leaves servers running; the tests of sweeps start a cluster of their own",
}
TOOLS = {
    "embedding-c.md": ["cc", "make", "arm-none-eabi-gcc", "qemu-system-arm"],
    "agent.md": ["cc", "make", "arm-none-eabi-gcc", "qemu-system-arm"],
    "tutorial-embed.md": ["cc"],
}


def snippets(page):
    found = re.findall(r"^```(.*)\n((?s:.*?))^```$", page.read_text(), re.MULTILINE)
    return [(words.split(), text) for words, text in found]


def run_command(line):
    wanted = int(said[1]) if (said := re.search(r"#.*exits with (\d+)", line)) else 0
    program, *arguments = shlex.split(line, comments=True)
    if program == "spmds":
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
        status, printed = done.exit_code, done.output
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        environment = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)}
        done = subprocess.run(line, shell=True, capture_output=True, text=True, env=environment, check=False)
        status, printed = done.returncode, done.stdout + done.stderr
    assert status == wanted, f"{line}\n{printed}"
    return printed


def run_python(text, names):
    with redirect_stdout(StringIO()) as printed:
        exec(text, names)
    return printed.getvalue()


def compile_c(text):
    run_command("spmds build --target c --out header")
    Path("snippet.c").write_text(text)
    run_command("cc -std=c99 -Wall -Wextra -Werror -Iheader -c snippet.c")


def sections(toml):
    return {part.split("]")[0]: part for part in re.split(r"(?m)^(?=\[)", toml) if part.startswith("[")}


def load_in_place_of(file, text):
    before = file.read_text()
    file.write_text("".join((sections(before) | sections(text)).values()) if file.suffix == ".toml" else text)
    spmds_py.load(file.parent)
    file.write_text(before)


def wording(text):
    return " ".join(re.sub(r"\d[\d,.]*(e[-+]\d+)?", "#", text).split())


def run_page(page):
    names, printed = {"__name__": "__main__"}, ""
    for words, text in snippets(page):
        match words:
            case ["text"] | [_, "not-run"]:
                pass
            case ["sh"]:
                printed = "".join(map(run_command, text.replace("\\\n", "").splitlines()))
            case ["python"]:
                printed = run_python(text, names)
            case ["c"]:
                compile_c(text)
            case ["toml" | "csv", file]:
                load_in_place_of(Path(file), text)
            case ["text", "output"]:
                missing = [line for line in text.splitlines() if wording(line) not in wording(printed)]
                assert not missing, printed
            case _:
                pytest.fail(f"nothing says how to run the snippet {words}:\n{text}")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK else pytest.mark.slow)
        for page in PAGES
        if snippets(page)
    ],
)
def test_the_snippets_run(page, tmp_path, monkeypatch):
    if missing := [tool for tool in TOOLS.get(page.name, ()) if not shutil.which(tool)]:
        pytest.skip(f"needs {missing}")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize(
    "snippet",
    [
        "```sh\nspmds run nowhere\n```",
        "```sh\nfalse\n```",
        "```python\nprint('met')\n```\n```text output\nnot met\n```",
        "```js\n1\n```",
    ],
)
def test_a_wrong_snippet_is_noticed(snippet, tmp_path):
    (tmp_path / "page.md").write_text(snippet)
    with pytest.raises((AssertionError, pytest.fail.Exception)):
        run_page(tmp_path / "page.md")


def test_each_snippet_that_is_not_run_has_its_reason():
    marked = [page.name for page in PAGES for words, _ in snippets(page) if "not-run" in words]
    assert sorted(marked) == sorted(NOT_RUN)


@pytest.mark.parametrize("module", ["spmds_py", "spmds_core", "firmware_sim", "spmds_py.profile"])
def test_the_manual_lists_exactly_the_public_names(module):
    section = (ROOT / "docs" / "api.md").read_text().split(f"## `{module}`\n")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    public = import_module(module)
    assert sorted(re.findall(r"`(\w+)", first_cells)) == sorted(public.__all__)
    assert all(getattr(public, name) is not None for name in public.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = Path(page.parent, target) if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_leads_to_every_page():
    readme, *pages = PAGES
    assert [page.name for page in pages if f"(docs/{page.name})" not in readme.read_text()] == []
