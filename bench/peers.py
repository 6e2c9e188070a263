"""Another solver's embedded code beside our kernel, in the same emulator and on the same updates.

The peer is given the projection alone, warm from its last answer, with its flash taken at -Os and its
instructions at -O2. Our kernel does the whole streamed update. Both are linked with what is not called
dropped: of ours, that is `update` and `assess`.
"""

import numpy as np

from firmware_sim.build.toolchain import compile_object, link
from firmware_sim.counting.meter import Meter
from firmware_sim.emulate.charger import ChipCharger
from firmware_sim.emulate.image import read_image
from firmware_sim.layouts import buffer_bytes
from spmds_core import SCHEDULE


def exact_projection(target, cap, need):
    """By bisection, in float64."""
    low, high = target.min() - cap.max(), target.max()
    for _ in range(100):
        shift = (low + high) / 2
        low, high = (shift, high) if np.clip(target - shift, 0, cap).sum() > need else (low, shift)
    return np.clip(target - shift, 0, cap)


def streamed_flash_bytes(target):
    called = [f"spmds_{name}" for name in ("init", "set_step", "receive", "fold", "finish")]
    return read_image(
        target, link(target, ["kernel.o"], called, {"kernel.o": compile_object(target)})
    ).flash_bytes


def compare(target, trace, chargers, peer):
    """Both solvers' figures on every update of `chargers` in `trace`, a run with one projection a round."""
    sessions, slots = trace.sessions, trace.sessions.cap.shape[1]
    ours = ChipCharger(target, "active", slots, trace.max_rows)
    schedule = ours.state[SCHEDULE:][:slots]
    meters = {"spmds": Meter(ours.chip), "peer": Meter(peer.chip)}
    seen = {name: [] for name in meters}
    with ours.guarded(), peer.chip.guarded(60):
        for i in chargers:
            cap, need, node = sessions.cap[i], sessions.need[i], sessions.node[i]
            assert ours.init(cap, need, sessions.max_kw[i], sessions.rho) == 0
            peer.start(cap, need)
            for meter in meters.values():
                meter.take()
            for sent, step in zip(trace.broadcasts, trace.steps(i), strict=True):
                rates = schedule.astype(float)
                price = sent.load_at(node) + sent.coefficients[node].astype(float) @ sent.rows
                wanted = rates - float(sent.step.alphas(sessions.max_kw, sessions.rho)[i]) * (
                    sessions.max_kw[i] * price + sessions.rho * rates
                )
                ours.hear(sent.rows)
                assert ours.update(sent.load_at(node), sent.coefficients[node], step) == 0
                exact = exact_projection(wanted, cap, need)
                for name, answer in (("spmds", schedule), ("peer", peer.project(wanted))):
                    seen[name].append((meters[name].take().instructions, np.abs(answer - exact).max()))

    flash = {"spmds": streamed_flash_bytes(target), "peer": peer.flash_bytes}
    held = {"spmds": buffer_bytes("active", slots, trace.max_rows), "peer": peer.held_bytes()}
    return {
        name: {
            "flash_bytes": flash[name],
            "ram_bytes": held[name] + meters[name].stack_bytes,
            "instructions": int(np.median([count for count, _ in updates])),
            "mean_instructions": round(np.mean([count for count, _ in updates])),
            "median_error": float(np.median([error for _, error in updates])),
            "worst_error": float(max(error for _, error in updates)),
            "updates": len(updates),
        }
        for name, updates in seen.items()
    }
