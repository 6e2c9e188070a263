"""Small programs that go wrong on purpose, on both architectures."""

import numpy as np
import pytest

from firmware_sim.build.toolchain import FLASH_BASE, compile_ir
from firmware_sim.counting.costs import stack_bytes
from firmware_sim.emulate.charger import ChipCharger
from firmware_sim.emulate.emulator import Chip
from firmware_sim.emulate.image import read_image
from firmware_sim.errors import ChipFault, FirmwareError
from firmware_sim.targets import TARGETS

PROGRAMS = """
@poke = alias i32 (ptr, i32), ptr @store
define i32 @store(ptr %buffer, i32 %index) noinline nounwind {
  %place = getelementptr i32, ptr %buffer, i32 %index
  store volatile i32 1, ptr %place
  ret i32 7
}
@spin = alias i32 (), ptr @forever
define i32 @forever() noinline nounwind {
  br label %again
again:
  br label %again
}
"""


@pytest.fixture(params=["cortex-m4", "rv32imafc"])
def target(request):
    return TARGETS[request.param]


@pytest.fixture
def chip(target):
    return Chip(read_image(target, compile_ir(target, PROGRAMS)), 256)


def guarded_call(chip, *call):
    with chip.guarded(0.3):
        return chip.call(*call)


def test_write_inside_a_buffer_is_allowed(chip):
    buffer = chip.buffer(5, np.int32, writable=True)
    assert guarded_call(chip, "poke", buffer, 4) == 7
    assert buffer.array.tolist() == [0, 0, 0, 0, 1]


@pytest.mark.parametrize("index", [5, -1, -3000])
def test_write_outside_a_buffer_is_reported_with_its_address(chip, index):
    buffer = chip.buffer(5, writable=True)
    with pytest.raises(ChipFault, match=f"stray write to {buffer.address + 4 * index:#010x}"):
        guarded_call(chip, "poke", buffer, index)


def test_write_to_an_input_to_flash_or_to_null_is_reported(chip):
    for place in (chip.buffer(5), FLASH_BASE, 0):
        with pytest.raises(ChipFault, match="stray write"):
            guarded_call(chip, "poke", place, 0)


def test_runaway_loop_is_stopped(chip):
    with pytest.raises(ChipFault, match=r"runaway loop.* in spin"):
        guarded_call(chip, "spin")


def test_kernel_overflows_a_stack_smaller_than_the_measured_one(target):
    charger = ChipCharger(target, "active", 8, 0, stack_bytes(target, "active") - 16)
    charger.init(np.ones(8), 3, 1, 0)
    with pytest.raises(ChipFault, match="stack overflow"), charger.guarded():
        charger.update(np.arange(8), [], (1, 1))


def test_more_rows_than_there_is_room_for_are_refused(target):
    with pytest.raises(FirmwareError, match="3 rows, and there is room for 2"):
        ChipCharger(target, "active", 8, 2).hear(np.zeros((3, 8), np.float32))
