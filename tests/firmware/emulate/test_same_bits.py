"""Every chip against the host's kernel, in unicorn and in QEMU."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

import spmds_core as kernel
from firmware_sim.build.toolchain import kernel_elf
from firmware_sim.counting.costs import charger_on, stack_bytes
from firmware_sim.layouts import buffer_bytes
from firmware_sim.targets import TARGETS, find_board
from spmds_core.charger.step import BLENDS


def session(seed, slots, rows):
    """Arguments for `init`, and rounds of (step, load, coefficients, rows), from gentle to hostile."""
    random, single = np.random.default_rng(seed), np.float32
    cap = ((random.random(slots) < 0.8) * np.minimum(1, 5 * random.random(slots))).astype(single)
    need = single(cap.sum(dtype=float) * random.choice([0, 1, 1e-6, 0.2, 0.4, 0.6, 0.8]))
    rounds = []
    for turn in range(4):
        scale, offset = 10.0 ** random.integers(-3, 6), random.choice([0, 0, 1e6])
        load = (offset + scale * random.normal(size=slots)).astype(single)
        if turn == 2 and seed % 3 == 0:
            load[seed % slots] = random.choice([np.nan, np.inf, 1e30])
        step = single(random.random()), single(random.choice([1, 0.98]))
        table = (scale * random.random((rows, slots))).astype(single)
        rounds.append((step, load, random.random(rows, single), table))
    return (cap, need, single(7.2), single(0.5)), rounds


def on_host(start, rounds):
    """Each round's status and the words that the state keeps. The price is scratch, and may hold any NaN."""
    slots = len(start[0])
    state = np.zeros(kernel.state_words(slots), np.float32)
    assert kernel.init(state, len(state), slots, start[0], *map(float, start[1:])) == 0
    for step, load, coefficients, rows in rounds:
        kernel.set_step(state, *map(float, step))
        status = kernel.update(state, slots, load, len(rows), coefficients, rows.ravel())
        yield status, state[:-slots].view(np.uint32).tolist()


@pytest.mark.parametrize("layout", ["reduced", "streamed"])
@pytest.mark.parametrize("name", TARGETS)
def test_chip_gives_the_hosts_bits_in_exactly_the_ram_that_is_reported(name, layout):
    statuses, blends = set(), 0
    for slots, rows in [(1, 0), (7, 3), (52, 4), (130, 1)]:
        ram = buffer_bytes(layout, slots, rows) + stack_bytes(TARGETS[name], layout)
        charger = charger_on(find_board(f"{name},ram={ram}"), layout, slots, rows)
        with charger.guarded():
            for seed in range(20):
                start, rounds = session(seed, slots, rows)
                assert charger.init(*start) == 0
                for (step, load, own, table), expected in zip(rounds, on_host(start, rounds), strict=True):
                    charger.hear(table)
                    status = charger.update(load, own, step)
                    assert (status, charger.state[:-slots].view(np.uint32).tolist()) == expected
                    statuses, blends = statuses | {status}, blends + expected[1][BLENDS]
    assert statuses >= {kernel.Status.OK, kernel.Status.REFUSED}
    assert blends > 20


BOOT = """
#include <stdint.h>
int32_t spmds_init(float *, int32_t, int32_t, const float *, float, float, float);
int32_t spmds_set_step(float *, float, float);
int32_t spmds_update(float *, int32_t, const float *, int32_t, const float *, const float *);

static const union { uint32_t bits[LENGTH]; float values[LENGTH]; } input = {{INPUT}};

static void semihost(int operation, const void *argument) {
    __asm__ volatile("mov r0, %0; mov r1, %1; bkpt 0xab"
                     :: "r"(operation), "r"(argument) : "r0", "r1", "memory");
}

static void print(uint32_t word) {
    char text[10];
    for (int i = 0; i < 8; i++) text[i] = "0123456789abcdef"[word >> (28 - 4 * i) & 15];
    text[8] = '\\n', text[9] = 0;
    semihost(4, text);
}

__attribute__((noinline)) static void run(void) {
    union { uint32_t bits[WORDS]; float values[WORDS]; } state;
    for (const float *next = input.values; next < input.values + LENGTH;) {
        spmds_init(state.values, WORDS, K, next, next[K], next[K + 1], next[K + 2]);
        next += K + 3;
        for (int turn = 0; turn < 4; turn++, next += 2 + K + H + H * K) {
            spmds_set_step(state.values, next[0], next[1]);
            print(spmds_update(state.values, K, next + 2, H, next + 2 + K, next + 2 + K + H));
            for (int i = 0; i < WORDS - K; i++) print(state.bits[i]);
        }
    }
}

void reset(void) {
    *(volatile uint32_t *)0xE000ED88 |= 0xF << 20; /* switch the FPU on */
    run();
    semihost(0x18, (void *)0x20026);
}

__attribute__((section(".vectors"), used)) static void *const vectors[] = {(void *)0x20010000, reset};
"""


@pytest.mark.skipif(not shutil.which("qemu-system-arm"), reason="qemu-system-arm is not installed")
def test_cortex_m4_elf_boots_in_qemu_and_gives_the_hosts_bits(tmp_path):
    target, slots, rows = TARGETS["cortex-m4"], 52, 4
    values, expected = [], []
    for seed in range(12):
        start, rounds = session(seed, slots, rows)
        values += [np.ravel(part) for group in (start, *rounds) for part in group]
        expected += [word for status, state in on_host(start, rounds) for word in (status, *state)]
    words = np.concatenate(values).view(np.uint32)
    sizes = {"K": slots, "H": rows, "WORDS": kernel.state_words(slots), "LENGTH": len(words)}
    (tmp_path / "boot.c").write_text(BOOT.replace("INPUT", ",".join(map(hex, words))))
    (tmp_path / "kernel.o").write_bytes(kernel_elf(target))
    (tmp_path / "board.ld").write_text("SECTIONS { .text 0 : { KEEP(*(.vectors)) *(.text* .rodata*) } }")

    build = [sys.executable, "-m", "ziglang", "cc", "-target", target.zig[0], f"-mcpu={target.zig[1]}", "-Os"]
    build += ["-nostdlib", "-fno-unwind-tables", *(f"-D{name}={size}" for name, size in sizes.items())]
    build += ["boot.c", "kernel.o", "-T", "board.ld", "-Wl,--entry=reset", "-o", "boot.elf"]
    subprocess.run(build, cwd=tmp_path, check=True)
    boot = ["qemu-system-arm", "-M", "mps2-an386", "-nographic", "-nic", "none", "-kernel", "boot.elf"]
    boot += ["-chardev", "file,id=out,path=out.txt", "-semihosting-config", "enable=on,chardev=out"]
    subprocess.run(boot, cwd=tmp_path, check=True, timeout=60, stdin=subprocess.DEVNULL)
    assert [int(line, 16) for line in (tmp_path / "out.txt").read_text().split()] == expected
