"""The C library, used through real compilers, linkers and QEMU."""

import ctypes
import json
import os
import re
import sys
from io import BytesIO

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile

import spmds_core as core
from firmware_sim.abi import ALL_ENTRY_POINTS, ENTRY_POINTS, PROOF_ENTRY_POINTS
from firmware_sim.build.toolchain import FLASH_BASE, RAM_BASE
from firmware_sim.emulate.emulator import Chip
from firmware_sim.emulate.image import read_image
from firmware_sim.errors import FirmwareError
from firmware_sim.export import library_files
from firmware_sim.export.vectors import record_vectors
from firmware_sim.files import write_whole
from firmware_sim.targets import HOST, TARGETS
from spmds_core import Status
from spmds_core.charger.agent_state import agent_words
from tests.firmware.toolchains import attempt, need, run
from tests.support import ROOT, spmds

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Wundef", "-Wcast-qual", "-Werror"]
COMPILERS = pytest.mark.parametrize(
    "compiler", [["gcc", "-std=c99"], ["g++", "-std=c++11"]], ids=["c", "c++"]
)
CHECK_VECTORS = (
    '#include "spmds.h"\n#include <stdio.h>\nint main(void) { printf("%d", spmds_check_vectors()); }\n'
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these toolchains are Linux's")


def run_program(compiler, source, folder, *builds):
    """Compile `source` with the libraries and the vectors of `builds`, and return what it prints."""
    (folder / "main.c").write_text(source)
    command = [*compiler, *STRICT, "-O2", folder / "main.c"]
    for build in builds:
        (library,) = build.glob("lib*.so")
        command += [*build.glob("*_vectors.c"), f"-I{build}", f"-L{build}", f"-Wl,-rpath,{build}"]
        command += [f"-l{library.stem.removeprefix('lib')}"]
    run(*command, "-lm", "-o", folder / "main")
    return run(folder / "main", env={})


def bare_metal(target, folder):
    need("make", "arm-none-eabi-gcc", "qemu-system-arm")
    command = ["make", "-s", "-C", ROOT / "examples" / "bare_metal", f"TARGET={target}", f"OUT={folder}"]
    return attempt(*command)


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    need("gcc")
    folder = tmp_path_factory.mktemp("host")
    write_whole(folder, library_files(HOST))
    return folder


@COMPILERS
def test_the_vectors_pass_with_warnings_as_errors(compiler, host, tmp_path):
    assert run_program(compiler, CHECK_VECTORS, tmp_path, host) == "0"


@COMPILERS
def test_the_example_gives_the_python_kernels_bits(compiler, host, tmp_path):
    printed = run_program(compiler, (ROOT / "examples" / "c" / "charger.c").read_text(), tmp_path, host)
    base_kw, rates = np.loadtxt(printed.splitlines()[1:], np.float32, delimiter=",").T

    state, row = np.zeros(core.state_words(8), np.float32), np.float32([0, 0, 0, 0, 4, 0, 0, 0])
    own = state[core.SCHEDULE :][:8]
    core.init(state, state.size, 8, np.float32([0, 1, 1, 1, 1, 1, 1, 0.5]), 3.0, 7.0, 0.0)
    core.set_step(state, 0.01, 1.0)
    for _ in range(20):
        assert core.update(state, 8, base_kw + 7 * own, 1, np.float32([0.5]), row) == Status.OK
    assert rates.tobytes() == own.tobytes()


def test_the_header_states_the_kernels_own_figures(host, tmp_path):
    figures = {f"SPMDS_{status.name}": status.value for status in Status} | {
        "SPMDS_STATE_WORDS(50 + 2)": core.state_words(52),
        "SPMDS_STATE_BYTES(1)": 4 * core.state_words(1),
        "SPMDS_AGENT_WORDS(50 + 3, 7)": agent_words(53, 7),
        "SPMDS_MAX_SLOTS": core.MAX_SLOTS,
        "spmds_version()": int("{}{:0>2}{:0>2}".format(*core.__version__.split(".")[:3])),
    }
    prints = "".join(f'printf("%d ", {figure});' for figure in figures)
    source = f'#include "spmds.h"\n#include <stdio.h>\nint main(void) {{ {prints} puts(SPMDS_VERSION); }}\n'
    assert run_program(["gcc"], source, tmp_path, host).split() == [
        *map(str, figures.values()),
        core.__version__,
    ]


def test_the_shared_library_needs_nothing_and_exports_what_the_header_declares(host):
    library = ELFFile(BytesIO((host / "libspmds.so").read_bytes()))
    assert not list(library.get_section_by_name(".dynamic").iter_tags("DT_NEEDED"))
    symbols = {symbol.name for symbol in library.get_section_by_name(".dynsym").iter_symbols()} - {""}
    declared = set(re.findall(r"^\w+ (\w+)\(", (host / "spmds.h").read_text(), re.MULTILINE))
    assert symbols == declared - {"spmds_check_vectors"}
    assert symbols > {f"spmds_{entry.name}" for entry in ALL_ENTRY_POINTS}


def test_null_pointers_and_wrong_sizes_return_a_status_and_write_nothing(host):
    library, words = ctypes.CDLL(str(host / "libspmds.so")), core.state_words(3)
    state, ones, one = (ctypes.c_float * (words + 8))(), (ctypes.c_float * 3)(1, 1, 1), ctypes.c_float(1)
    good = {
        "init": [state, words, 3, ones, one, one, one],
        "set_step": [state, one, one],
        "update": [state, 3, ones, 1, ones, ones],
        "receive": [state, 0, 3, ones],
        "fold": [state, 0, 3, ones, one],
        "finish": [state],
    }
    assert set(good) == {entry.name for entry in ENTRY_POINTS}
    for name, arguments in good.items():
        function, before = getattr(library, f"spmds_{name}"), bytes(state)
        for place, argument in enumerate(arguments):
            wrong = [None] if isinstance(argument, ctypes.Array) else []
            if isinstance(argument, int):
                true_length = (name, place) in (("init", 1), ("update", 3))  # only the caller knows these
                wrong = [-1, -(2**31)] if true_length else [-1, -(2**31), 4, 2**31 - 1]
            for value in wrong:
                status = function(*arguments[:place], value, *arguments[place + 1 :])
                no_state = place == 0 and name != "init"
                assert status == (Status.NOT_READY if no_state else Status.BAD_SIZE), (name, place, value)
                assert bytes(state) == before
        assert function(*arguments) == Status.OK
    assert not any(state[words:])


CARELESS = r"""
#include "spmds.h"
#include <stdio.h>
#include <string.h>
static struct { SPMDS_AGENT_MEMORY(8, 0) memory; float guard[999]; } all;
static const float cap[9] = {1, 1, 1, 1, 1, 1, 1, 1, 32};
static void calls(spmds_agent *agent)
{
    uint8_t bytes[SPMDS_AGENT_SAVED_BYTES] = {0};
    printf("%d%d", spmds_agent_plug(agent, 0, 60, 1), spmds_agent_meter(agent, 0, 0));
    printf("%d", spmds_agent_unplug(agent));
    printf("%d%d", spmds_agent_book(agent, 9, cap, 1), spmds_agent_book(agent, 8, cap + 1, 1));
    printf("%d%d", spmds_agent_receive(agent, 0, 0, 1), spmds_agent_receive(agent, 0, bytes, -1));
    printf("%d%d", spmds_agent_restore(agent, 0, bytes, sizeof bytes), spmds_agent_save(agent, bytes, 9));
    printf("%d%d ", spmds_agent_send(agent, 0, 0, 9), spmds_agent_pilot(agent, 0));
}
int main(void)
{
    spmds_agent *agent = &all.memory.agent;
    int32_t words = SPMDS_AGENT_WORDS(8, 0), i, stray = 0;
    calls(0);
    memset(&all.memory, 52, sizeof all.memory);
    calls(agent);
    printf("%d", spmds_agent_init(agent, 8, words, 0, 1, 1, 0));
    printf("%d", spmds_agent_init(agent, words, 9, 0, 1, 1, 0));
    printf("%d", spmds_agent_init(agent, words, 8, 0, 65535, 1, 0));
    printf("%d ", spmds_agent_init(agent, words, 8, 0, 1, 1, 0));
    calls(agent);
    printf("%d%d", spmds_agent_set_rating(agent, 6, 32, 1, 7), spmds_agent_set_rating(agent, 60, 320, 1, 0));
    printf("%d", spmds_agent_set_rating(agent, 60, 320, 1, 7));
    printf("%d ", spmds_agent_set_rating(agent, 60, 800, 1, 7));
    calls(agent);
    for (i = 0; i < 999; i++)
        stray += all.guard[i] != 0;
    return printf("%d", stray) < 0;
}
"""


def test_careless_calls_of_the_agent_are_refused_and_write_nothing(host, tmp_path):
    not_ready = "55555555500"
    printed = run_program(["gcc", "-std=c99"], CARELESS, tmp_path, host).split()
    assert printed == [not_ready, not_ready, "3340", not_ready, "4405", "00034334300", "0"]


def test_a_kernel_state_is_not_taken_for_an_agent(host, tmp_path):
    source = '#include "spmds.h"\nfloat s[99];\nint main(void) { return spmds_agent_pilot(s, 0); }\n'
    with pytest.raises(AssertionError, match="incompatible pointer"):
        run_program(["gcc"], source, tmp_path, host)


def test_the_vectors_call_every_function_and_meet_every_refusal():
    calls = [call for case in record_vectors().cases.values() for call in case]
    assert {call.function for call in calls} == {entry.name for entry in ENTRY_POINTS + PROOF_ENTRY_POINTS}
    assert {call.status for call in calls} >= set(Status) - {Status.INEXACT}


def test_the_vectors_notice_another_rounding_mode(host, tmp_path):
    source = "#include <fenv.h>\n" + CHECK_VECTORS.replace("{", "{ fesetround(FE_TOWARDZERO);")
    line = int(run_program(["gcc"], source, tmp_path, host))
    assert line > 0
    assert "CHECK(spmds_" in (host / "spmds_vectors.c").read_text().splitlines()[line - 1]


def test_two_prefixes_link_into_one_program(host, tmp_path):
    write_whole(tmp_path / "evse", library_files(HOST, "evse_"))
    source = '#include "evse.h"\n' + CHECK_VECTORS.replace(
        "spmds_check", "evse_check_vectors() + spmds_check"
    )
    assert run_program(["gcc"], source, tmp_path, host, tmp_path / "evse") == "0"


def test_two_prefixes_link_whole_into_one_image(tmp_path):
    for prefix in ("spmds_", "evse"):
        write_whole(tmp_path, library_files(TARGETS["cortex-m4"], prefix))
    run("arm-none-eabi-ld", "-r", "--whole-archive", "libspmds.a", "libevse.a", "-o", "both.o", cwd=tmp_path)
    assert {"spmds_update", "evse_update"} < set(run("arm-none-eabi-nm", tmp_path / "both.o").split())


@pytest.mark.parametrize("target", [name for name, target in TARGETS.items() if target.thumb])
def test_the_bare_metal_example_passes_its_vectors_in_qemu(target, tmp_path):
    write_whole(tmp_path, library_files(TARGETS[target]))
    done = bare_metal(target, tmp_path)
    assert done.returncode == 0, done.stderr
    assert "all vectors pass" in done.stdout + done.stderr


def test_the_bare_metal_example_names_the_vector_that_an_fpu_flushing_to_zero_fails(tmp_path):
    files = library_files(TARGETS["cortex-m4"])
    flush = '__asm__ volatile("vmsr fpscr, %0" : : "r"(1 << 24));'
    vectors = files["spmds_vectors.c"].replace("static memory state;", f"static memory state; {flush}")
    write_whole(tmp_path, files | {"spmds_vectors.c": vectors})
    done = bare_metal("cortex-m4", tmp_path)
    assert done.returncode != 0
    line = int(re.search(r"fails at spmds_vectors.c:(\d+)", done.stdout + done.stderr)[1])
    assert "subnormal" in vectors.splitlines()[line - 2]


@pytest.mark.parametrize("target", [name for name, target in TARGETS.items() if not target.thumb])
def test_gcc_links_the_risc_v_library_as_its_header_says_and_the_vectors_pass(target, tmp_path):
    files = library_files(TARGETS[target])
    script = f"SECTIONS {{ .text {FLASH_BASE} : {{ *(.text* .*rodata*) }} .bss {RAM_BASE} : {{ *(.bss*) }} }}"
    write_whole(tmp_path, files | {"chip.ld": script})
    command = [
        "riscv64-unknown-elf-gcc",
        *re.search("Build with: (.*)", files["spmds.h"])[1].split(),
        *STRICT,
    ]
    command += ["-Os", "-ffreestanding", "-nostdlib", "-Tchip.ld", "spmds_vectors.c", "libspmds.a", "-lgcc"]
    run(*command, cwd=tmp_path)
    chip = Chip(read_image(TARGETS[target], (tmp_path / "a.out").read_bytes()), 1024)
    with chip.guarded(30):
        assert chip.call("spmds_check_vectors") == 0


def test_a_chips_library_builds_with_no_tool_on_the_path(tmp_path):
    environment = os.environ | {"PATH": "", "CC": "absent"}
    done = spmds("build", "--target", "rp2040", "--out", tmp_path, "--json", env=environment)
    assert done.returncode == 0, done.stderr
    names = ["spmds.h", "libspmds.a", "spmds_vectors.c"]
    assert json.loads(done.stdout)["files"] == [str(tmp_path / name) for name in names]
    again = library_files(TARGETS["cortex-m0plus"])
    assert [(tmp_path / name).read_bytes() for name in names] == [
        content.encode() if isinstance(content, str) else content for content in again.values()
    ]


def test_zig_links_the_host_library_when_there_is_no_compiler(tmp_path, monkeypatch):
    pytest.importorskip("ziglang")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")
        patch.delenv("CC", raising=False)
        write_whole(tmp_path / "zig", library_files(HOST))
    assert run_program(["gcc"], CHECK_VECTORS, tmp_path, tmp_path / "zig") == "0"


@pytest.mark.parametrize(
    ("compiler", "cause"),
    [("", "install gcc or clang"), ("absent", "no such program"), ("/bin/false", "/bin/false failed")],
)
def test_a_missing_or_broken_compiler_is_named(compiler, cause, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(FirmwareError, match=cause):
        library_files(HOST)


@pytest.mark.parametrize("prefix", ["", "_", "9a", "a-b", "../a", "a*/", "a\n", "é", "a__", "a" * 64])
def test_a_prefix_that_is_no_c_name_is_refused(prefix):
    with pytest.raises(FirmwareError, match="prefix"):
        library_files(HOST, prefix)


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["--target", "z80"], "cortex-m4"), (["--target", "host", "--slots", 8], "--slots")],
)
def test_bad_options_exit_2_and_write_nothing(options, cause, tmp_path):
    done = spmds("build", *options, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()
