"""OSQP's generated float32 C for a charger's projection, beside our kernel in the same emulator.

OSQP is given the projection alone, warm from its last answer, with its flash taken at -Os and its
instructions at -O2. Our kernel does the whole streamed update. Both are linked alike, with what is not called
dropped: of ours, that is `update`.
"""

import tempfile
from pathlib import Path

import numpy as np
import osqp
from scipy import sparse

from firmware_sim.build.toolchain import compile_object, link
from firmware_sim.counting.meter import Meter
from firmware_sim.emulate.charger import AMPLE_STACK, ChipCharger
from firmware_sim.emulate.emulator import Chip
from firmware_sim.emulate.image import read_image
from firmware_sim.layouts import buffer_bytes
from spmds_core import SCHEDULE

SETTINGS = {"rho": 0.6, "rho_is_vec": 0, "scaling": 0, "check_termination": 5, "check_dualgap": False}

SHIM = """
#include "osqp.h"
#include "workspace.h"

int peer_start(const float *low, const float *high) {
    osqp_cold_start(&solver);
    return osqp_update_data_vec(&solver, 0, low, high);
}

int peer_project(const float *minus_target) {
    osqp_update_data_vec(&solver, minus_target, 0, 0);
    osqp_solve(&solver);
    return solver.info->status_val;
}
"""


def build_peer(target, slots, level, tolerance):
    """Generate and link the solver of `min |x - target|^2, low <= (x, sum x) <= high`."""
    solver, eye = osqp.OSQP(), sparse.eye(slots, format="csc")
    limits = sparse.vstack([eye, np.ones((1, slots))], format="csc")
    low, high = np.r_[np.zeros(slots), 1], np.ones(slots + 1)
    solver.setup(
        eye,
        np.zeros(slots),
        limits,
        low,
        high,
        verbose=False,
        eps_abs=tolerance,
        eps_rel=tolerance,
        **SETTINGS,
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "osqp")
        solver.codegen(str(folder), use_float=True, extension_name=None)
        (folder / "shim.c").write_text(SHIM)
        sources = [folder / "shim.c", folder / "workspace.c", *sorted(folder.glob("src/*.c"))]
        includes = [f"-I{folder / part}" for part in (".", "inc/public", "inc/private")]
        options = [
            level,
            "-ffunction-sections",
            "-fdata-sections",
            "-Xclang",
            "-cl-single-precision-constant",
        ]
        elf = link(target, [*options, *includes, *map(str, sources)], ["peer_project", "peer_start", "sol_x"])
    return read_image(target, elf)


def exact_projection(target, cap, need):
    """By bisection, in float64."""
    low, high = target.min() - cap.max(), target.max()
    for _ in range(100):
        shift = (low + high) / 2
        low, high = (shift, high) if np.clip(target - shift, 0, cap).sum() > need else (low, shift)
    return np.clip(target - shift, 0, cap)


def streamed_flash_bytes(target):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kernel.o")).write_bytes(compile_object(target))
        called = [f"spmds_{name}" for name in ("init", "set_step", "receive", "fold", "finish")]
        return read_image(target, link(target, [str(path)], called)).flash_bytes


def compare(target, trace, chargers, tolerance):
    """Both solvers' figures on every update of `chargers` in `trace`, a run with one projection a round."""
    sessions, slots = trace.sessions, trace.sessions.cap.shape[1]
    ours = ChipCharger(target, "active", slots, trace.max_rows)
    schedule = ours.state[SCHEDULE:][:slots]
    peer = Chip(build_peer(target, slots, "-O2", tolerance), AMPLE_STACK)
    low, high, minus_target = peer.buffer(slots + 1), peer.buffer(slots + 1), peer.buffer(slots)
    meters = {"spmds": Meter(ours.chip), "osqp": Meter(peer)}
    seen = {name: [] for name in meters}
    with ours.guarded(), peer.guarded(60):
        for i in chargers:
            cap, need, node = sessions.cap[i], sessions.need[i], sessions.node[i]
            low.array[-1], high.array[:] = need, np.r_[cap, need]
            assert ours.init(cap, need, sessions.max_kw[i], sessions.rho) == 0
            assert peer.call("peer_start", low, high) == 0
            for meter in meters.values():
                meter.take()
            for sent, step in zip(trace.broadcasts, trace.steps(i), strict=True):
                rates = schedule.astype(float)
                price = sent.load_at(node) + sent.coefficients[node].astype(float) @ sent.rows
                wanted = rates - float(sent.step.alphas(sessions.max_kw, sessions.rho)[i]) * (
                    sessions.max_kw[i] * price + sessions.rho * rates
                )
                minus_target.array[:] = -wanted
                ours.hear(sent.rows)
                assert ours.update(sent.load_at(node), sent.coefficients[node], step) == 0
                assert peer.call("peer_project", minus_target) == osqp.SolverStatus.OSQP_SOLVED
                theirs = np.frombuffer(
                    peer.engine.mem_read(peer.image.symbols["sol_x"], 4 * slots), np.float32
                )
                exact = exact_projection(wanted, cap, need)
                for name, answer in (("spmds", schedule), ("osqp", theirs)):
                    seen[name].append((meters[name].take().instructions, np.abs(answer - exact).max()))

    flash = {
        "spmds": streamed_flash_bytes(target),
        "osqp": build_peer(target, slots, "-Os", tolerance).flash_bytes,
    }
    held = {"spmds": buffer_bytes("active", slots, trace.max_rows), "osqp": peer.image.static_bytes}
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
