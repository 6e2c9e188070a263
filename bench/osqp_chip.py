"""OSQP's generated float32 C for a charger's projection."""

import tempfile
from pathlib import Path

import numpy as np
import osqp
from scipy import sparse

from firmware_sim.build.toolchain import link
from firmware_sim.emulate.charger import AMPLE_STACK
from firmware_sim.emulate.emulator import Chip
from firmware_sim.emulate.image import read_image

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


class Osqp:
    """A peer for `peers.compare`."""

    def __init__(self, target, slots, tolerance):
        self.chip = Chip(build_peer(target, slots, "-O2", tolerance), AMPLE_STACK)
        self.flash_bytes = build_peer(target, slots, "-Os", tolerance).flash_bytes
        self._low, self._high, self._minus_target = map(self.chip.buffer, (slots + 1, slots + 1, slots))

    def start(self, cap, need):
        self._low.array[-1], self._high.array[:] = need, np.r_[cap, need]
        assert self.chip.call("peer_start", self._low, self._high) == 0

    def project(self, target):
        self._minus_target.array[:] = -target
        assert self.chip.call("peer_project", self._minus_target) == osqp.SolverStatus.OSQP_SOLVED
        return np.frombuffer(
            self.chip.engine.mem_read(self.chip.image.symbols["sol_x"], 4 * len(target)), np.float32
        )

    def held_bytes(self):
        return self.chip.image.static_bytes
