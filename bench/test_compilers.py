"""The C source under gcc beside our own object, on a Cortex-M4. The counts are exact: one pass is enough."""

import shutil
from functools import cache

import numpy as np
import pytest

import spmds_py
from firmware_sim import TARGETS
from firmware_sim.abi import ENTRY_POINTS
from firmware_sim.build.c_source import c_source
from firmware_sim.build.programs import make
from firmware_sim.build.toolchain import FLASH_BASE
from firmware_sim.counting.meter import Meter
from firmware_sim.emulate.charger import ChipCharger
from firmware_sim.emulate.image import kernel_image, read_image
from spmds_py.profile.traces import record

M4 = TARGETS["cortex-m4"]
GCC = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard"]


@cache
def trace():
    return record(spmds_py.load("ieee123"), "active")


def replay(image):
    """Yields each of 48 chargers after its run, with its meter, its node and each update's instructions."""
    sessions = trace().sessions
    charger = ChipCharger(M4, "active", sessions.cap.shape[1], trace().max_rows, image=image)
    meter = Meter(charger.chip)
    with charger.guarded():
        for i in np.random.default_rng(0).permutation(len(sessions.node))[:48]:
            charger.init(sessions.cap[i], sessions.need[i], sessions.max_kw[i], sessions.rho)
            meter.take()
            node, counts = sessions.node[i], []
            for sent, step in zip(trace().broadcasts, trace().steps(i), strict=True):
                charger.hear(sent.rows)
                charger.update(sent.load_at(node), sent.coefficients[node], step)
                counts.append(meter.take().instructions)
            yield charger, meter, node, counts


def costs(image):
    runs = [
        (counts, charger.state.tobytes(), meter.stack_bytes) for charger, meter, _, counts in replay(image)
    ]
    counts, states, stacks = zip(*runs, strict=True)
    figures = {
        "flash_bytes": image.flash_bytes,
        "stack_bytes": max(stacks),
        "instructions": int(np.median(counts)),
    }
    return figures, states


def test_an_update_and_the_proofs_pass_are_within_their_budget(benchmark):
    figures, _ = benchmark.pedantic(costs, (kernel_image(M4),), rounds=1)
    last, passes, image = trace().broadcasts[-1], [], kernel_image(M4, proving=True)
    for charger, meter, node, _ in replay(image):
        chip, slots = charger.chip, len(last.load_at(node))
        state, price, findings = (chip.buffer(n, writable=True) for n in (len(charger.state), slots, 2))
        state.array[:], price.array[:] = (
            charger.state,
            last.load_at(node) + last.coefficients[node] @ last.rows,
        )
        assert chip.call("spmds_receive", state, 0, slots, price) == 0
        meter.take()
        assert chip.call("spmds_assess", state, float(trace().sessions.rho), 0.0, 1, findings) == 0
        passes.append(meter.take().instructions)
    benchmark.extra_info.update(figures, proof_instructions=int(np.median(passes)))
    assert figures["instructions"] <= 2400


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which(GCC[0]), reason=f"{GCC[0]} is not installed")
@pytest.mark.parametrize("level", ["-Os", "-O2"])
def test_the_c_source_is_within_a_quarter_of_our_object(benchmark, level):
    command = [*GCC, level, "-nostdlib", f"-Wl,-Ttext={FLASH_BASE:#x},-e0", "kernel.c"]
    image = read_image(M4, make("kernel.elf", command, {"kernel.c": c_source(ENTRY_POINTS)}, "compiling"))
    (theirs, their_states), (ours, our_states) = (
        benchmark.pedantic(costs, (image,), rounds=1),
        costs(kernel_image(M4)),
    )
    benchmark.extra_info.update(theirs)
    assert their_states == our_states
    assert theirs["flash_bytes"] <= 1.25 * ours["flash_bytes"]
    assert theirs["instructions"] <= 1.25 * ours["instructions"]
