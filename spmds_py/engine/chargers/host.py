"""Every charger on this computer, through the fleet kernel."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmds_core import SCHEDULE, fleet
from spmds_core.compiler.lanes import WIDTH
from spmds_py.engine.memory import aligned
from spmds_py.engine.protocol import Broadcast, Question, Step
from spmds_py.model.checks import Flags, Floats, Singles

from .sessions import Sessions

_RATES_A_THREAD = 200_000  # less work than this does not repay waking a thread


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _together(pool: ThreadPoolExecutor, kernel: Callable[..., None], calls: list[tuple[Any, ...]]) -> None:
    helpers = [pool.submit(kernel, *arguments) for arguments in calls[1:]]
    kernel(*calls[0])
    for helper in helpers:
        helper.result()


class HostFleet:
    """`Chargers` in SIMD blocks. The bits are the one-charger kernel's, for any number of `threads`."""

    def __init__(self, sessions: Sessions, threads: int | None = None) -> None:
        self._sessions = sessions
        self._count, self._slots = sessions.cap.shape
        blocks = -(-self._count // WIDTH)
        self._lanes = blocks * WIDTH
        self._node = self._by_lane(sessions.node, np.int32)
        self._everyone = self._by_lane(True, np.bool_)
        self._blocks = self._started()
        self._step: Step | None = None

        threads = min(threads or min(usable_cores(), 1 + sessions.cap.size // _RATES_A_THREAD), blocks)
        self._scratch = [aligned((self._slots + WIDTH, WIDTH)) for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def _by_lane(self, values: Any, dtype: type) -> NDArray[Any]:
        padded: NDArray[Any] = np.zeros(self._lanes, dtype)
        padded[: self._count] = values
        return padded

    def _started(self) -> Singles:
        sessions = self._sessions
        blocks = aligned((self._lanes // WIDTH, fleet.block_words(self._slots), WIDTH))
        charger = self._by_lane(np.arange(self._count), np.int32)
        need, max_kw = self._by_lane(sessions.need, np.float32), self._by_lane(sessions.max_kw, np.float32)
        fleet.init_fleet(blocks, charger, sessions.cap, need, max_kw, float(sessions.rho))
        return blocks

    def update(self, broadcast: Broadcast, listening: Flags | None = None) -> NDArray[np.uint8]:
        if broadcast.step is not self._step:
            self._step = step = broadcast.step
            alpha = self._by_lane(step.alphas(self._sessions.max_kw, self._sessions.rho), np.float32)
            fleet.set_fleet_step(self._blocks, alpha, float(step.tau), self._scratch[0])
        hearing = self._everyone if listening is None else self._by_lane(listening, np.bool_)
        status = np.empty(self._lanes, np.uint8)
        self._on_threads(fleet.update_fleet, broadcast, hearing, status)
        return status[: self._count]

    def assess(self, question: Question) -> Singles:
        findings = aligned((2, self._lanes))
        asked = float(question.wear), float(question.error), question.passes
        self._on_threads(fleet.assess_fleet, question.prices, asked, findings)
        return findings[:, : self._count]

    def _on_threads(self, kernel: Callable[..., None], prices: Broadcast, *rest: Any) -> None:
        if len(self._scratch[0]) < self._slots + len(prices.rows):
            self._scratch = [aligned((self._slots + 2 * len(prices.rows), WIDTH)) for _ in self._scratch]
        message = prices.load, prices.coefficients, prices.rows
        shared = self._blocks, self._node, *message, *rest, np.zeros(1, np.int64)
        if self._pool:
            _together(self._pool, kernel, [(*shared, scratch) for scratch in self._scratch])
        else:
            kernel(*shared, self._scratch[0])

    def reboot(self, chosen: Flags) -> None:
        block, lane = np.divmod(np.flatnonzero(chosen), WIDTH)
        self._blocks[block, :, lane] = self._started()[block, :, lane]
        self._step = None

    def start_from(self, rates: Singles) -> None:
        """Overwrite the schedules with a finite guess, (chargers, K). The next update makes them valid."""
        block, lane = np.divmod(np.arange(self._count), WIDTH)
        self._blocks[block, SCHEDULE : SCHEDULE + self._slots, lane] = rates

    def rates(self) -> Singles:
        rates = np.empty((self._count, self._slots), np.float32)
        fleet.read_fleet(self._blocks, rates)
        return rates

    def close(self) -> Singles:
        """The schedules, in the memory that held the chargers. A million would else need a fifth more."""
        memory, blocks, count, slots = self._blocks.base, self._blocks, self._count, self._slots
        assert memory is not None
        first = np.empty((min(count, WIDTH), slots), np.float32)
        fleet.read_fleet(blocks, first)
        rates = memory[: count * slots].reshape(count, slots)
        fleet.read_fleet(blocks[1:], rates[WIDTH:])  # a block's rates end before the next block begins
        rates[:WIDTH] = first
        del self._blocks, blocks, rates
        memory.resize((count, slots), refcheck=False)
        return memory

    def node_kw(self, free: bool = False) -> Floats:
        """Each thread takes some of the slots, so the sums' order does not depend on the threads."""
        if not self._pool:
            node_kw = np.zeros((self._sessions.nodes, self._slots))
            fleet.add_fleet_load(self._blocks, self._node, free, node_kw, 0, self._scratch[0])
            return node_kw
        width = WIDTH * -(-self._slots // (WIDTH * len(self._scratch)))
        firsts = range(0, self._slots, width)
        parts = [np.zeros((self._sessions.nodes, min(width, self._slots - first))) for first in firsts]
        own = zip(parts, firsts, self._scratch, strict=False)
        _together(self._pool, fleet.add_fleet_load, [(self._blocks, self._node, free, *rest) for rest in own])
        return np.hstack(parts)

    def update_seconds(self) -> float:
        return 0.0


def holding(sessions: Sessions, rates: Singles) -> HostFleet:
    """Chargers that hold these schedules, wherever they were made, so that they can be assessed."""
    chargers = HostFleet(sessions)
    chargers.start_from(rates)
    return chargers
