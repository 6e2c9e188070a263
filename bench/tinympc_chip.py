"""TinyMPC's generated C++ for a charger's projection.

TinyMPC solves control problems, so the energy so far is a state: `x[t + 1] = x[t] + GAIN u[t]`, with the last
one fixed. It is helped in three ways: float32 for its float64, no line printed for each solve, and none of
the code that adapts rho. Its source comes from PyPI. The build is kept, since it takes a minute.
"""

import hashlib
import re
import shutil
import sys
import tarfile
from pathlib import Path

import numpy as np

from firmware_sim.build.programs import run
from firmware_sim.build.toolchain import FLASH_BASE, RAM_BASE
from firmware_sim.emulate.charger import AMPLE_STACK
from firmware_sim.emulate.emulator import Chip
from firmware_sim.emulate.image import read_image
from firmware_sim.files import cache_folder

VERSION = "0.0.8"
RHO, GAIN = 3, 0.1  # the fewest iterations on a grid of both, at the accuracy that was asked for
M4 = ["arm-none-eabi-g++", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard"]

GENERATOR = f"""
#include "tinympc/tiny_api.cpp"
#include "tinympc/codegen.cpp"
extern "C" int solve(TinySolver *) {{ return 0; }}
int main(int, char **given) {{
    TinySolver *solver;
    tinyMatrix one = tinyMatrix::Ones(1, 1);
    // It adds rho to both weights. These leave none on the state, and 1 on the rates.
    tiny_setup(&solver, one, {GAIN} * one, 0 * one, -{RHO} * one, (1 - {RHO}) * one, {RHO},
               1, 1, atoi(given[1]) + 1, 0);
    solver->settings->check_termination = 2; // its first iteration does not yet see a new target
    return tiny_codegen(solver, "generated", 0);
}}
"""

SHIM = f"""
#include "tinympc/tiny_data.hpp"
#include "admm.cpp"
static char *heap, *heap_end;
extern void (*first_constructor[])(), (*after_constructors[])();
void *__dso_handle;
extern "C" {{
void *_sbrk(int more) {{ return (heap_end += more) - more; }}
int __aeabi_atexit(void *, void (*)(void *), void *) {{ return 0; }}
int peer_heap_bytes() {{ return heap_end - heap; }}
int peer_boot(char *memory) {{
    heap = heap_end = memory;
    for (auto construct = first_constructor; construct < after_constructors; construct++) (*construct)();
    return 0;
}}
int peer_start(const float *cap, float need) {{
    TinyWorkspace *work = tiny_solver.work;
    for (tinyMatrix *last : {{&work->d, &work->v, &work->z, &work->g, &work->y}}) last->setZero();
    work->x_min.setConstant(-1e9f), work->x_max.setConstant(1e9f);
    work->x_min(work->N - 1) = work->x_max(work->N - 1) = {GAIN}f * need;
    for (int t = 0; t < work->N - 1; t++) work->u_max(t) = cap[t];
    return 0;
}}
int peer_project(const float *target, float *rates) {{
    for (int t = 0; t < tiny_solver.work->N - 1; t++) tiny_solver.work->Uref(t) = target[t];
    int failed = solve(&tiny_solver);
    for (int t = 0; t < tiny_solver.work->N - 1; t++) rates[t] = tiny_solver.solution->u(t);
    return failed;
}}
}}
"""

SCRIPT = f"""EXTERN(peer_boot peer_start peer_project peer_heap_bytes)
SECTIONS {{
  .text {FLASH_BASE:#x} : {{
    *(.text* .rodata*) . = ALIGN(4); first_constructor = .; KEEP(*(.init_array*)) after_constructors = .;
  }}
  .data {RAM_BASE:#x} : {{ *(.data*) }}
  .bss : {{ *(.bss* COMMON) }}
  /DISCARD/ : {{ *(.ARM.exidx* .ARM.extab*) }}
}}"""


def can_be_built():
    """Debian's libstdc++-arm-none-eabi-newlib has the C++ library. At 1.5 GB, CI does not install it."""
    tools = shutil.which("g++") and shutil.which(M4[0])
    return (
        bool(tools)
        and Path(run([*M4, "-print-file-name=libstdc++_nano.a"], "asking").decode().strip()).is_file()
    )


def _generated(folder, slots):
    """Run TinyMPC's generator, and put its solver beside the result. Returns the headers' options."""
    download = ["-m", "pip", "download", "--no-deps", "--no-binary=tinympc", f"tinympc=={VERSION}"]
    run([sys.executable, *download], "fetching TinyMPC", cwd=folder)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    root = folder / f"tinympc-{VERSION}"
    eigen = f"-I{root}/tinympc/TinyMPC/include/Eigen"
    (folder / "generator.cpp").write_text(GENERATOR)
    command = ["g++", "-std=c++17", "-w", eigen, f"-I{root}/tinympc/TinyMPC/src", "generator.cpp"]
    run([*command, "-o", "generator"], "compiling TinyMPC's generator", cwd=folder)
    run(["./generator", str(slots)], "generating", cwd=folder)
    for path in (root / "src/tinympc/codegen/codegen_src/tinympc").iterdir():
        text = re.sub(r"#include <iostream>|std::cout <<.*", "", path.read_text())
        text = text.replace("typedef double tinytype", "typedef float tinytype")
        text = text.replace("if (solver->settings->adaptive_rho)", "if (false)")
        (folder / "generated" / "tinympc" / path.name).write_text(text)
    return [eigen, "-Igenerated", "-Igenerated/tinympc"]


def _images(target, slots):
    """Built for speed and for size."""
    digest = hashlib.sha256(f"{VERSION}{GENERATOR}{SHIM}{SCRIPT}".encode()).hexdigest()[:12]
    folder, levels = cache_folder(f"tinympc-{slots}-{digest}"), ("-O2", "-Os")
    if not (folder / f"peer{levels[-1]}.elf").exists():
        command = [*M4, *_generated(folder, slots), "-std=c++17", "-w", "-DNDEBUG", "-DEIGEN_NO_IO"]
        command += [
            "-fno-exceptions",
            "-fno-rtti",
            "-fno-threadsafe-statics",
            "-ffunction-sections",
            "-fdata-sections",
        ]
        command += [
            "--specs=nano.specs",
            "--specs=nosys.specs",
            "-nostartfiles",
            "-Tchip.ld",
            "-Wl,--gc-sections,-e0",
        ]
        (folder / "shim.cpp").write_text(SHIM + '#include "src/tiny_data.cpp"\n')
        (folder / "chip.ld").write_text(SCRIPT)
        for level in levels:
            run([*command, level, "shim.cpp", "-o", f"peer{level}.elf"], "compiling TinyMPC", cwd=folder)
    return [read_image(target, (folder / f"peer{level}.elf").read_bytes()) for level in levels]


class TinyMpc:
    """A peer for `peers.compare`, at its default tolerance of 1e-3."""

    def __init__(self, target, slots):
        fast, small = _images(target, slots)
        self.chip, self.flash_bytes = Chip(fast, AMPLE_STACK), small.flash_bytes
        self._given, self._rates = self.chip.buffer(slots), self.chip.buffer(slots, writable=True)
        self._heap = self.chip.buffer(AMPLE_STACK, np.uint8, writable=True)
        self._booted = False

    def start(self, cap, need):
        self._booted = self._booted or not self.chip.call("peer_boot", self._heap)
        self._given.array[:] = cap
        self.chip.call("peer_start", self._given, float(need))

    def project(self, target):
        self._given.array[:] = target
        assert self.chip.call("peer_project", self._given, self._rates) == 0
        return self._rates.array

    def held_bytes(self):
        return self.chip.image.static_bytes + self.chip.call("peer_heap_bytes")
