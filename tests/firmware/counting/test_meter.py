from itertools import pairwise

import numpy as np
import pytest
import unicorn

from firmware_sim.build.toolchain import FLASH_BASE
from firmware_sim.counting.costs import clipped_share, cost_model
from firmware_sim.counting.cycles import block_cost
from firmware_sim.counting.meter import Meter
from firmware_sim.emulate.charger import ChipCharger
from firmware_sim.targets import BOARDS, TARGETS


def one_update(charger, between=lambda: None):
    random = np.random.default_rng(1)
    charger.init(np.ones(52), 20, 7, 1)
    between()
    charger.hear(random.random((9, 52), np.float32))
    charger.update(random.normal(size=52), random.random(9), (0.05, 0.98))


@pytest.mark.parametrize("name", TARGETS)
def test_counts_agree_with_stepping_through_each_instruction(name):
    counted, stepped = (ChipCharger(TARGETS[name], "reduced", 52, 9) for _ in range(2))
    meter, chip, steps = Meter(counted.chip), stepped.chip, []

    def step(engine, address, size, _):
        code = chip.image.code[address - FLASH_BASE :][:2]
        # Unicorn calls no hook for an instruction that an IT skips, so count its whole block with the IT.
        mask = code[0] & 15 if chip.image.target.thumb and code[1] == 0xBF else 0
        conditional = 5 - (mask & -mask).bit_length() if mask else 0
        end = address + size
        for _ in range(conditional):
            end += 4 if chip.image.code[end - FLASH_BASE + 1] >= 0xE8 else 2
        if not (steps and steps[-1][0] < address < steps[-1][1]):
            steps.append((address, end, 1 + conditional, engine.reg_read(chip.sp)))

    chip.engine.hook_add(unicorn.UC_HOOK_CODE, step, None, FLASH_BASE, FLASH_BASE + len(chip.image.code))
    one_update(counted)
    one_update(stepped)
    assert meter.take().instructions == sum(count for _, _, count, _ in steps)
    assert meter.stack_bytes == chip.stack_top - min(sp for *_, sp in steps)
    assert meter.take() == (0, 0, 0)


@pytest.mark.parametrize(
    ("name", "code", "cost"),
    [
        ("cortex-m4", "0868 4a68 8b68", (3, 0, 4)),  # three LDR in a row
        ("cortex-m4", "80ee200a 00ee811a", (2, 3, 17)),  # VDIV; VMLA
        ("cortex-m4", "20ee200a 30ee011a", (2, 2, 3)),  # VMUL; a VADD that waits for it
        ("cortex-m4", "2ded048b", (1, 0, 5)),  # VPUSH of two doublewords
        ("cortex-m0plus", "30b5 0868 4843 30bd", (4, 0, 12)),  # PUSH 3; LDR; MULS; POP 3 with PC
        ("rv32imafc", "0861 5375b510", (2, 1, 3)),  # C.FLW; FMUL.S
    ],
)
def test_block_costs_follow_the_cycle_tables(name, code, cost):
    assert block_cost(TARGETS[name], bytes.fromhex(code)) == cost


def test_the_xmc1404_pays_a_cycle_more_than_an_m0plus_for_each_jump():
    m0, m0plus = (ChipCharger(BOARDS[name].target, "reduced", 52, 9) for name in ("xmc1404", "rp2040"))
    meters, chip, steps = (
        [Meter(m0.chip), Meter(m0plus.chip)],
        ChipCharger(m0.chip.image.target, "reduced", 52, 9),
        [],
    )
    chip.chip.engine.hook_add(unicorn.UC_HOOK_CODE, lambda _, at, size, __: steps.append((at, at + size)))
    for charger in (m0, m0plus, chip):
        one_update(charger)
    kernel = range(FLASH_BASE, FLASH_BASE + len(chip.chip.image.code))
    jumps = sum(at in kernel and end != following for (at, end), (following, _) in pairwise(steps))
    slow, fast = (meter.take() for meter in meters)
    assert slow.instructions == fast.instructions
    assert slow.cycles - fast.cycles == pytest.approx(jumps, abs=5)
    assert jumps > 1000


@pytest.mark.parametrize(("name", "tolerance"), [("cortex-m4", 0.05), ("cortex-m0plus", 0.25)])
def test_estimate_is_near_the_count_of_an_update_that_it_was_not_fitted_to(name, tolerance):
    charger = ChipCharger(TARGETS[name], "streamed", 52, 9)
    meter = Meter(charger.chip)
    one_update(charger, meter.take)
    estimate = cost_model(TARGETS[name], "streamed", 52).estimate(
        9, 2, charger.passes, clipped_share(charger.state)
    )
    assert estimate == pytest.approx(meter.take(), rel=tolerance)
