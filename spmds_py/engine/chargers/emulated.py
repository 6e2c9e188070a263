"""A fleet in which every update runs as a chip's machine code."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from firmware_sim.counting.costs import charger_on, clipped_share, cost_model
from firmware_sim.counting.meter import Count
from firmware_sim.emulate.charger import ChipProver
from firmware_sim.targets import Board, find_board
from spmds_core import SCHEDULE, Status
from spmds_py.engine.protocol import Broadcast, Question
from spmds_py.errors import InputError
from spmds_py.model.checks import Flags, Floats, Singles

from .host import holding
from .sessions import Sessions


class EmulatedFleet:
    """`Chargers` on the board `mcu`. One emulated chip takes each charger's own state in turn.

    Raises `FirmwareError` if `layout`, with room for `max_rows` rows, does not fit the board.
    """

    def __init__(self, sessions: Sessions, mcu: str | Board, layout: str, max_rows: int) -> None:
        self.board, self._sessions, self._layout = find_board(mcu), sessions, layout
        count, self._slots = sessions.cap.shape
        self._charger = charger_on(self.board, layout, self._slots, max_rows)
        self._max_rows = max_rows
        self._states = np.zeros((count, len(self._charger.state)), np.float32)
        self._passes = np.zeros((count, 2), np.int32)
        self._has_step = np.zeros(count, bool)
        self._last: Broadcast | None = None
        self.reboot(np.ones(count, bool))

    def update(self, broadcast: Broadcast, listening: Flags | None = None) -> NDArray[np.uint8]:
        charger, states, last = self._charger, self._states, self._last
        if last is None or broadcast.step is not last.step:
            self._has_step[:] = False
        self._last = broadcast
        status = np.full(len(states), Status.NOT_READY, np.uint8)
        chosen = np.arange(len(states)) if listening is None else np.flatnonzero(listening)
        alpha = broadcast.step.alphas(self._sessions.max_kw, self._sessions.rho)
        charger.hear(broadcast.rows)
        with charger.guarded():
            for i, node in zip(chosen.tolist(), self._sessions.node[chosen].tolist(), strict=True):
                step = None if self._has_step[i] else (alpha[i], broadcast.step.tau)
                charger.state[:] = states[i]
                status[i] = charger.update(broadcast.load_at(node), broadcast.coefficients[node], step)
                states[i], self._passes[i] = charger.state, charger.passes
        self._has_step[chosen] = True
        return status

    def assess(self, question: Question) -> Singles:
        if self._layout != "active":  # the paper's methods have no proofs: ours only watch them
            return holding(self._sessions, self.rates()).assess(question)
        prices, nodes = question.prices, self._sessions.node.tolist()
        own = map(prices.load_at, nodes), (prices.coefficients[node] for node in nodes)
        return self._prover.assess(self._states, *own, prices.rows, question[1:4])

    @cached_property
    def _prover(self) -> ChipProver:
        return ChipProver(self.board.target, self._slots, self._max_rows)

    def reboot(self, chosen: Flags) -> None:
        charger, sessions = self._charger, self._sessions
        with charger.guarded():
            for i in np.flatnonzero(chosen):
                if status := charger.init(
                    sessions.cap[i], sessions.need[i], sessions.max_kw[i], sessions.rho
                ):
                    raise InputError(f"charger {i + 1} refused its session: {Status(status).name}")
                self._states[i] = charger.state
        self._has_step[chosen] = False

    def rates(self) -> Singles:
        return self._states[:, SCHEDULE : SCHEDULE + self._slots].copy()

    def node_kw(self, free: bool = False) -> Floats:
        return self._sessions.node_kw(self.rates(), free)

    def update_seconds(self) -> Floats | float:
        """An estimate from the passes that each update made, by a model fitted to counted updates."""
        if self._last is None:
            return 0.0
        model = cost_model(self.board.target, self._layout, self._slots)
        cost = model.estimate(
            len(self._last.rows), 1 + (self._last.step.tau < 1), self._passes, clipped_share(self._states)
        )
        return cost[:, Count._fields.index("cycles")] / (self.board.mhz * 1e6)
