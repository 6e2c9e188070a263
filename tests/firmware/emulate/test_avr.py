"""The ATmega328P: the C source under avr-gcc, in simavr."""

import re

import numpy as np
import pytest

import spmds_py
from firmware_sim import BOARDS, FirmwareError
from firmware_sim.build import avr
from firmware_sim.build.toolchain import kernel_elf, link
from firmware_sim.counting.costs import charger_on, misfit, stack_bytes
from firmware_sim.counting.meter import Meter
from firmware_sim.emulate.chips import open_chip
from firmware_sim.emulate.image import read_image
from firmware_sim.export import library_files
from firmware_sim.files import write_whole
from firmware_sim.layouts import buffer_bytes
from firmware_sim.targets import find_board, find_target
from spmds_py.profile import profile_sizes
from tests.firmware.emulate.test_same_bits import on_host, session
from tests.firmware.toolchains import STRICT, need, run
from tests.firmware.translate.programs import TRAPS, WORDS, answers, in_c, inputs, load, random_program
from tests.py.link.test_runs import every

BOARD = BOARDS["atmega328p"]
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _tools():
    need("avr-gcc", "simavr")


def chip_of(source, *functions):
    elf = link(BOARD.target, ["own.o"], functions, {"own.o": avr.compile_c(BOARD.target, source)})
    return open_chip(read_image(BOARD.target, elf), 512)


@pytest.mark.parametrize("layout", ["reduced", "streamed"])
def test_it_gives_the_hosts_bits_in_exactly_the_ram_that_is_reported(layout):
    for slots, rows in [(1, 0), (7, 3), (52, 4), (130, 1)]:
        ram = buffer_bytes(layout, slots, rows) + stack_bytes(BOARD.target, layout)
        charger = charger_on(find_board(f"atmega328p,ram={ram}"), layout, slots, rows)
        for seed in range(20):
            start, rounds = session(seed, slots, rows)
            assert charger.init(*start) == 0
            for (step, prices, own, table), expected in zip(rounds, on_host(start, rounds), strict=True):
                charger.hear(table)
                status = charger.update(prices, own, step)
                assert (status, charger.state[:-slots].view(np.uint32).tolist()) == expected


def test_translated_c_keeps_numbas_meaning_where_an_int_has_16_bits(tmp_path):
    functions = load(TRAPS, tmp_path) | load("\n".join(map(random_program, range(10, 14))), tmp_path / "more")
    chip, rows = chip_of(in_c(functions), *(f"c_{name}" for name in functions)), inputs(100)
    words = chip.buffer(WORDS, np.int32, writable=True)
    for name, function in functions.items():
        for row, expected in zip(rows, answers(function, rows), strict=True):
            words.array[:] = row[2:]
            assert [chip.call(f"c_{name}", words, *row[:2]), *words.array.tolist()] == expected, name


def test_counts_are_those_of_the_data_sheet():
    source = 'void wait(void) { __asm__("ldi r24, 100\\n1: push r24\\npop r24\\ndec r24\\nbrne 1b"); }'
    meter = Meter(chip := chip_of(source, "wait"))
    chip.call("wait")
    # LDI and DEC take 1 cycle, PUSH and POP 2, BRNE 2 or the last time 1, and RET 4.
    assert meter.take() == (1 + 4 * 100 + 1, 0, 1 + 7 * 100 - 1 + 4)
    assert meter.stack_bytes == 3


def test_a_run_on_it_is_the_hosts_run():
    on_chip, on_this = (spmds_py.solve(every(60), "active", mcu=mcu) for mcu in ("atmega328p", None))
    assert on_chip.rounds > 1
    assert on_chip.rates.tobytes() == on_this.rates.tobytes()


def test_a_small_fleet_of_whole_agents_in_2_kib_each_reaches_the_hosts_schedule():
    on_chip, on_this = (
        spmds_py.solve(every(80), "active", link="can", capture=True, mcu=mcu) for mcu in ("atmega328p", None)
    )
    assert (on_chip.status, on_chip.rates.shape[1]) == ("optimal", 52)
    assert on_chip.rates.tobytes() == on_this.rates.tobytes()
    assert on_chip.link.capture.frames == on_this.link.capture.frames


def test_its_profile_has_an_fpus_flops_and_an_agent_that_leaves_room_for_other_firmware():
    small, large = (profile_sizes(5, slots=52, mcu=mcu) for mcu in ("atmega328p", "cortex-m4"))
    flops = large.layouts["active"].chip.chip_flops
    assert small.layouts["active"].chip.chip_flops == pytest.approx(flops, abs=1)  # gcc moves one
    assert small.agent.fits
    assert small.agent.ram_bytes <= BOARD.ram_bytes - 300
    assert small.agent.flash_bytes <= BOARD.flash_bytes - 6000


def test_only_the_streamed_layouts_of_ieee123_fit_it():
    assert misfit(BOARD, "streamed", 52, 122) is None
    assert "2,048 bytes are available" in misfit(BOARD, "reduced", 52, 31)


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(FirmwareError, match="atmega328p needs avr-gcc"):
        kernel_elf(BOARD.target)


# It prints what the vectors return, then the bytes of RAM that nothing touched. simavr stops at such a sleep.
MAIN = """
#include <avr/io.h>
#include <stdlib.h>
#include <string.h>
#include "spmds.h"
extern uint8_t __heap_start;
static void print(long number) {
    char text[12];
    for (char *next = strcat(ltoa(number, text, 10), "\\n"); *next; UDR0 = *next++)
        loop_until_bit_is_set(UCSR0A, UDRE0);
}
int main(void) {
    volatile uint8_t *spare = &__heap_start;
    for (int i = 0; spare + i < (uint8_t *)SP; i++) spare[i] = 0xA5;
    UCSR0B = 1 << TXEN0;
    print(spmds_check_vectors());
    while (*spare == 0xA5) spare++;
    print(spare - &__heap_start);
    SMCR = 1;
    __asm__ volatile("cli\\nsleep");
}
"""


@pytest.mark.parametrize(
    ("target", "chip", "options"),
    [
        ("atmega328p", "atmega328p", ["libspmds.a", "-DSPMDS_CHECKS=1"]),
        ("c", "atmega1284p", ["spmds.c", "-O2"]),
    ],
)
def test_the_vectors_pass_in_the_chips_own_memory_under_the_simavr_program(target, chip, options, tmp_path):
    write_whole(tmp_path, library_files(find_target(target)) | {"main.c": MAIN})
    command = ["avr-gcc", f"-mmcu={chip}", "-Os", *STRICT, "-ffunction-sections", "-Wl,--gc-sections"]
    run(*command, "main.c", "spmds_vectors.c", *options, "-o", "main.elf", cwd=tmp_path)
    printed = run("simavr", "-m", chip, "-f", 16_000_000, "main.elf", cwd=tmp_path)
    failed_line, untouched = map(int, re.findall(r"(\d+)\.\s", printed))
    assert failed_line == 0
    assert untouched > 16, "the stack must not have reached the variables"


SKETCH = """
#include <spmds.h>
void setup() { Serial.begin(115200); Serial.println(spmds_check_vectors()); Serial.flush(); }
void loop() { SMCR = 1; asm volatile("cli\\nsleep"); }
"""


def test_arduino_takes_the_source_as_a_library_and_an_uno_passes_the_agents_vectors(tmp_path):
    write_whole(tmp_path / "libraries" / "spmds", library_files(find_target("c")))
    write_whole(tmp_path / "sketch", {"sketch.ino": SKETCH})
    (built := tmp_path / "built").mkdir()
    debian = [
        "-hardware",
        "/usr/share/arduino/hardware",
        "-hardware",
        "/usr/share/arduino-builder",
        "-tools",
        "/usr/bin",
    ]
    debian += ["-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]  # its core lacks this
    own = ["-libraries", "libraries", "-fqbn", "arduino:avr:uno", "-build-path", built, "sketch/sketch.ino"]
    run("arduino-builder", "-compile", *debian, *own, cwd=tmp_path)
    printed = run("simavr", "-m", "atmega328p", "-f", 16_000_000, built / "sketch.ino.elf")
    assert re.findall(r"(\d+)\.\.", printed) == ["0"]
