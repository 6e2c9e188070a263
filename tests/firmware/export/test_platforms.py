"""Other platforms' binaries: Windows under wine, aarch64 under qemu-user, and macOS by its headers."""

import os
import platform
import struct
import sys
import zipfile
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

import spmds_core as core
from firmware_sim.errors import FirmwareError
from firmware_sim.export import fmu, fmu_files, library_files
from firmware_sim.export.shared_object import Platform
from firmware_sim.files import write_whole
from firmware_sim.targets import HOST
from tests.firmware.toolchains import attempt, need, run
from tests.support import spmds

fmpy = pytest.importorskip("fmpy")
pytest.importorskip("ziglang")
slow = pytest.mark.slow
pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="these emulators are x86-64 Linux's"
)
WINDOWS, ARM_LINUX = Platform("win32", "x86_64"), Platform("linux", "aarch64")
LOAD, PASSED = [5.1, 3.3, 2.7, 4.9], 42
# Neither program has a C library. Windows ends a process when its first function returns.
START = (
    f"""
void start(void) {{ __asm__ volatile("mov x0, %0; mov x8, 93; svc 0" :: "r"(passes() ? {PASSED}L : 1L)); }}
""",
    f"int start(void) {{ return passes() ? {PASSED} : 1; }}",
)
STEP = """
#include "fmi2Functions.h"
static double heap[512], load[] = {LOAD}, expected[] = {RATES}, rates[4];
static fmi2ValueReference loads[] = {LOAD_AT}, outputs[] = {RATE_AT};
static void *allocate(size_t count, size_t size) { return count * size <= sizeof heap ? heap : 0; }
static void release(void *memory) {}
static fmi2CallbackFunctions host = {0, allocate, release};
static int passes(void) {
    fmi2Component c = fmi2Instantiate("one", fmi2CoSimulation, "GUID", "", &host, 0, 0);
    if (!c || fmi2EnterInitializationMode(c) || fmi2ExitInitializationMode(c)) return 0;
    if (fmi2SetReal(c, loads, 4, load) || fmi2DoStep(c, 0, 1, 1)) return 0;
    if (fmi2GetReal(c, outputs, 4, rates)) return 0;
    for (int t = 0; t < 4; t++) if (rates[t] != expected[t]) return 0;
    return 1;
}
"""


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("everywhere")
    options = ["--slots", 4, "--max-rows", 1, "--platforms", "all,aarch64-linux", "--out", folder]
    done = spmds("build", "--target", "fmu", *options)
    assert done.returncode == 0, done.stderr
    return Path(fmpy.extract(folder / "spmds.fmu", folder / "unpacked"))


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    environment = os.environ | {"WINEPREFIX": str(tmp_path_factory.mktemp("wine")), "WINEDEBUG": "-all"}
    yield environment | {"WINEDLLOVERRIDES": "mscoree,mshtml="}
    if Path(environment["WINEPREFIX"], "system.reg").exists():
        attempt("wineserver", "--kill", env=environment)  # the server of this prefix alone


def passes(where, folder, source, *arguments, wine):
    """Link a program for `where` and run it there."""
    (folder / "main.c").write_text(source + START[where == WINDOWS])
    zig = [
        sys.executable,
        "-m",
        "ziglang",
        "cc",
        "-target",
        where.zig_target,
        "-O1",
        "-ffreestanding",
        "-nostdlib",
    ]
    run(*zig, "-fno-stack-protector", "-Wl,--entry=start", "main.c", *arguments, "-o", "main.exe", cwd=folder)
    if where == WINDOWS:
        return attempt("wine", "main.exe", cwd=folder, env=wine).returncode == PASSED
    if not (root := Path("/usr/aarch64-linux-gnu")).exists():
        pytest.skip("libc6-arm64-cross, which has the dynamic loader, is not installed")
    loader = root / "lib" / "ld-linux-aarch64.so.1"
    return (
        attempt("qemu-aarch64", loader, "--library-path", ".", "./main.exe", cwd=folder).returncode == PASSED
    )


def first_step():
    state, none = np.zeros(core.state_words(4), np.float32), np.zeros(0, np.float32)
    core.init(state, state.size, 4, np.ones(4, np.float32), 1.0, 7.0, 0.0)
    core.set_step(state, 0.01, 1.0)
    core.update(state, 4, np.float32(LOAD), 0, none, none)
    return state[core.SCHEDULE :][:4].tolist()


@slow
@pytest.mark.parametrize(("where", "library"), [(WINDOWS, "spmds.lib"), (ARM_LINUX, "libspmds.so")])
def test_the_host_library_of_another_platform_passes_the_vectors(where, library, tmp_path, wine):
    write_whole(tmp_path, library_files(HOST, platform=where))
    source = '#include "spmds.h"\nstatic int passes(void) { return spmds_check_vectors() == 0; }\n'
    assert passes(where, tmp_path, source, "spmds_vectors.c", library, wine=wine)


@slow
@pytest.mark.parametrize(
    ("where", "file"), [(WINDOWS, "win64/spmds.dll"), (ARM_LINUX, "aarch64-linux/spmds.so")]
)
def test_the_units_binary_of_another_platform_gives_the_hosts_bits(where, file, unit, wine):
    description, binary = fmpy.read_model_description(unit), unit / "binaries" / file
    source = STEP.replace("GUID", description.guid)
    for mark, start in (("LOAD_AT", "load["), ("RATE_AT", "rate[")):
        references = (
            each.valueReference for each in description.modelVariables if each.name.startswith(start)
        )
        source = source.replace(mark, ",".join(map(str, references)))
    source = source.replace("LOAD", str(LOAD)[1:-1]).replace("RATES", str(first_step())[1:-1])
    (binary.parent / "stdlib.h").write_text("#include <stddef.h>")
    headers = Path(fmpy.__file__).with_name("c-code")
    assert passes(
        where, binary.parent, source, "-I.", f"-I{headers}", "-DFMI2_Export=", binary.name, wine=wine
    )


@slow
def test_every_binary_exports_all_that_fmpy_asks_of_a_unit(unit):
    assert set(fmpy.supported_platforms(unit)) >= {"c-code", "linux64", "win64", "darwin64"}
    wanted = run("nm", "-Dj", "--defined-only", unit / "binaries" / "linux64" / "spmds.so").split()
    assert len(wanted) == 34  # what the standard has for co-simulation
    windows = run("objdump", "-p", unit / "binaries" / "win64" / "spmds.dll").split()
    assert set(wanted) <= set(windows)
    fat = (unit / "binaries" / "darwin64" / "spmds.dylib").read_bytes()
    assert struct.unpack_from(">II", fat) == (0xCAFEBABE, 2)
    for place, processor in ((8, 0x01000007), (28, 0x0100000C)):  # x86-64, then arm64
        listed, _, start, size, _ = struct.unpack_from(">5I", fat, place)
        magic, own, _, kind = struct.unpack_from("<4I", fat, start)
        assert (magic, own, listed, kind) == (0xFEEDFACF, processor, processor, 6)  # a 64-bit dylib
        assert all(f"_{name}\0".encode() in fat[start:][:size] for name in wanted)


@slow
def test_fmpy_builds_the_unit_from_its_sources_and_runs_it(tmp_path):
    from fmpy.build import build_platform_binary

    need("cmake", "make")
    with zipfile.ZipFile(BytesIO(fmu_files(slots=4, rows=1)["spmds.fmu"])) as archive:
        archive.extractall(tmp_path, [name for name in archive.namelist() if not name.startswith("binaries")])
    build_platform_binary(tmp_path)
    loads = {f"load[{t}]": value for t, value in enumerate(LOAD, 1)}
    result = fmpy.simulate_fmu(tmp_path, start_values=loads, stop_time=1, output_interval=1)
    assert list(result[-1])[1:5] == first_step()


@slow
def test_on_macos_the_host_library_is_a_dylib():
    files = library_files(HOST, platform=Platform("darwin", "aarch64"))
    assert files["libspmds.dylib"].startswith(struct.pack("<II", 0xFEEDFACF, 0x0100000C))
    assert b"_spmds_agent_pilot\0" in files["libspmds.dylib"]


def test_on_aarch64_linux_the_binary_is_also_where_fmpy_looks(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    assert (
        fmu._folders([])
        == fmu._folders(["linux64"])
        == {"linux64": [ARM_LINUX], "aarch64-linux": [ARM_LINUX]}
    )


def test_an_unknown_platform_and_a_missing_linker_are_named(monkeypatch):
    with pytest.raises(FirmwareError, match="'win32' is not all, or one of linux64"):
        fmu_files(platforms=["win32"])
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(FirmwareError, match=r"spmds\.dll .* 'link' extra"):
        fmu_files(slots=1, platforms=["win64"])
