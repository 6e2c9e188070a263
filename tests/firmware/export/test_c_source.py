"""`spmds build --target c`, under real compilers with their ordinary options."""

import configparser
import json
import platform
import re
import sys

import pytest

from firmware_sim.export import library_files
from firmware_sim.files import write_whole
from firmware_sim.targets import SOURCE
from tests.firmware.toolchains import STRICT, attempt, need, run
from tests.support import ROOT, spmds

MAIN = (
    '#include "spmds.h"\n#include <stdio.h>\nint main(void) { printf("%d", (int)spmds_check_vectors()); }\n'
)
M4 = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard"]
FUSED = r"\b(vfn?m(add|sub|a|s)|fn?m(add|sub)|fml[as])"
slow = pytest.mark.slow
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these toolchains are Linux's")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    write_whole(folder, library_files(SOURCE) | {"main.c": MAIN})
    return folder


def commands(*fast, slower=()):
    marked = [*fast, *(pytest.param(line, marks=slow) for line in slower)]
    return pytest.mark.parametrize("command", marked)


@commands(
    "gcc -O3 -march=native",
    slower=[
        "gcc -O0 -std=c99 -Wconversion -Wshadow -Wundef -Wcast-qual",
        "gcc -Os",
        "gcc -O2 -march=native -flto -ffp-contract=fast",
        "gcc -O1 -fsanitize=address,undefined -fno-sanitize-recover",
        "g++ -O2 -std=c++11 -march=native",
        "clang -O0 -std=c99",
        "clang -Os",
        "clang -O3 -march=native",
        *["clang -O2 -march=native -ffp-contract=fast"] * (platform.machine() == "x86_64"),
        "clang -O2 -march=native -funsafe-math-optimizations -fno-honor-nans -c",
        "clang++ -O2 -x c++",
    ],
)
def test_it_gives_the_hosts_bits_with_no_warning(command, source, tmp_path):
    compiler, *options = command.split()
    files = [source / name for name in ("spmds.c", "spmds_vectors.c", "main.c")]
    if "-c" in options:  # linking with these options would set the whole program to flush subnormal numbers
        run(compiler, *options, *STRICT, files[0], "-o", tmp_path / "spmds.o")
        options, files[0] = [], tmp_path / "spmds.o"
    run(compiler, *options, *STRICT, *files, "-o", tmp_path / "main")
    assert run(tmp_path / "main") == "0"


@commands(
    "gcc -ffast-math",
    "gcc -Ofast",
    "gcc -funsafe-math-optimizations",
    "gcc -ffinite-math-only",
    "clang -ffast-math",
    *["gcc -mfpmath=387"] * (platform.machine() == "x86_64"),
)
def test_it_refuses_options_that_would_change_the_bits(command, source):
    done = attempt(*command.split(), "-E", source / "spmds.c")
    assert done.returncode != 0
    assert re.search(r"error: .*spmds\.c (cannot give|needs float)", done.stderr)


@commands(
    slower=[
        "gcc -O3",
        "clang -O3",
        f"{' '.join(M4)} -O2",
        "arm-none-eabi-gcc -mcpu=cortex-m0plus -mthumb -O0",
        "xtensa-lx106-elf-gcc -O2 -ffreestanding",
        "clang --target=thumbv7em-none-eabihf -mcpu=cortex-m4 -O2 -ffreestanding",
        "avr-gcc -mmcu=atmega328p -O2",
        "avr-g++ -mmcu=atmega328p -Os -std=c++11",
    ]
)
def test_it_needs_no_libc_has_no_variables_and_fuses_nothing(command, source, tmp_path):
    compiler, *options = command.split()
    run(compiler, *options, *STRICT, "-save-temps", "-c", source / "spmds.c", cwd=tmp_path)
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / "spmds.o").splitlines()]
    assert [name for kind, name in symbols if kind == "U" and not name.startswith("__")] == []
    assert [name for kind, name in symbols if kind in "bBdDC"] == []
    assert not [name for _, name in symbols if re.search("df[23]|di[23]|aeabi_(d|mem)", name)]  # nor 64 bits
    assert not re.search(FUSED, (tmp_path / "spmds.s").read_text())


@slow
def test_the_search_for_fused_operations_finds_them(source, tmp_path):
    careless = (source / "spmds.c").read_text().replace('"fp-contract=off", ', "")
    (tmp_path / "careless.c").write_text(careless)
    assert re.search(FUSED, run(*M4, "-O2", f"-I{source}", "-S", "-o-", tmp_path / "careless.c"))


@slow
@pytest.mark.parametrize("target", ["cortex-m4", "cortex-m0plus"])
def test_the_bare_metal_example_builds_it_and_passes_the_vectors_in_qemu(target, source):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    example = ROOT / "examples" / "bare_metal"
    printed = run("make", "-sB", "-C", example, f"TARGET={target}", f"OUT={source}")
    assert "all vectors pass" in printed


@slow
def test_cmake_takes_it_as_a_library_in_a_project_with_fast_math(source, tmp_path):
    project = f"""cmake_minimum_required(VERSION 3.16)
        project(app C)
        add_compile_options(-O2 -ffast-math)
        add_subdirectory({source} spmds)
        add_executable(app {source}/main.c)
        target_link_libraries(app spmds::spmds)"""
    (tmp_path / "CMakeLists.txt").write_text(project)
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build")
    run("cmake", "--build", tmp_path / "build")
    assert run(tmp_path / "build" / "app") == "0"


def test_it_keeps_the_sources_names_and_comments(source):
    text = (source / "spmds.c").read_text()
    words = " ".join(text.replace("\n * ", " ").split())
    python = (ROOT / "spmds_core" / "charger" / "projection.py").read_text()
    comments = re.findall(r"# (?!noqa)(.*)", python)
    assert len(comments) > 4
    assert [each for each in comments if each not in words] == []
    assert all(f" {name}(" in text for name in re.findall(r"def _?(\w+)", python))
    assert "int64_t" not in text


def test_the_esp32_gets_the_source_and_its_manifests_under_any_prefix(tmp_path):
    done = spmds("build", "--target", "esp32", "--prefix", "evse_", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "library.json").read_text())["headers"] == "evse.h"
    arduino = configparser.ConfigParser()
    arduino.read_string("[library]\n" + (tmp_path / "library.properties").read_text())
    assert arduino["library"]["includes"] == "evse.h"
    run("gcc", *STRICT, "-c", "evse.c", cwd=tmp_path)
    exported = run("nm", "-gj", "--defined-only", tmp_path / "evse.o").split()
    declared = re.findall(r"^\w+ (\w+)\(", (tmp_path / "evse.h").read_text(), re.MULTILINE)
    assert sorted([*exported, "evse_check_vectors"]) == sorted(declared)


def test_a_projects_own_cmake_file_is_not_overwritten(tmp_path):
    (tmp_path / "CMakeLists.txt").write_text("project(mine)")
    done = spmds("build", "--target", "c", "--out", tmp_path)
    assert (done.returncode, [path.name for path in tmp_path.iterdir()]) == (2, ["CMakeLists.txt"])
    assert "CMakeLists.txt is in the way" in done.stderr
