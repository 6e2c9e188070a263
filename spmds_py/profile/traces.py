"""The broadcasts that a profile counts: those of a real run, or made-up ones of given sizes."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from spmds_py.engine.chargers.host import HostFleet
from spmds_py.engine.chargers.link import simulated
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.protocol import WORD_BYTES, Broadcast, Step, centred
from spmds_py.engine.rounds import complete
from spmds_py.model import Faults, Scenario
from spmds_py.model.checks import Flags
from spmds_py.solving.solver import solving

_MADE_UP_CHARGERS = 16
_MADE_UP_ROUNDS = 12


@dataclass
class Trace:
    """A charger's updates follow from its session and these broadcasts alone, so any one can be replayed."""

    sessions: Sessions
    max_rows: int
    broadcasts: list[Broadcast] = field(default_factory=list)
    method: str | None = None
    layout: str | None = None
    """The one that the method asks of its chargers."""
    coordinator_seconds: float | None = None

    def steps(self, charger: int) -> list[tuple[float, float] | None]:
        """For each round, the step that the charger must set first, if it has changed."""
        max_kw, rho = self.sessions.max_kw, self.sessions.rho
        before = [None, *(broadcast.step for broadcast in self.broadcasts)]
        return [
            None if now.step is last else (float(now.step.alphas(max_kw, rho)[charger]), float(now.step.tau))
            for last, now in zip(before, self.broadcasts, strict=False)
        ]


class _RecordingFleet(HostFleet):
    def __init__(self, trace: Trace, threads: int | None) -> None:
        super().__init__(trace.sessions, threads)
        self.trace = trace

    def update(self, broadcast: Broadcast, listening: Flags | None = None) -> NDArray[np.uint8]:
        self.trace.broadcasts.append(broadcast)
        return super().update(broadcast, listening)


def record(scenario: Scenario, method: str) -> Trace:
    """Run `method` over a perfect link."""
    settings = replace(scenario.settings, method=method, tighten_ac=False)
    if method == "spds":  # it has one group, so what is given for each of SPMDS's does not carry over
        each = {name for name in ("beta", "tau_dual") if np.size(getattr(settings, name)) > 1}
        settings = replace(settings, **{name: getattr(type(settings), name) for name in each})
    scenario = replace(scenario, settings=settings, faults=Faults())
    traces: list[Trace] = []

    def chargers(sessions: Sessions, layout: str, max_rows: int) -> HostFleet:
        traces.append(Trace(sessions, max_rows, method=method, layout=layout))
        return _RecordingFleet(traces[-1], settings.threads)

    result = complete(solving(scenario, simulated(scenario.faults, chargers)))
    seconds = result.coordinator_seconds / result.rounds
    # Chargers start afresh when another method or an overload's extra slot takes over, which is not counted.
    # They also do when a feeder that goes by phase gains rows, and a charger must have room for the most.
    first = traces[0]
    own = [
        trace
        for trace in traces
        if trace.broadcasts
        and (trace.layout, trace.sessions.cap.shape) == (first.layout, first.sessions.cap.shape)
    ]
    return replace(max(own, key=lambda trace: trace.max_rows), coordinator_seconds=seconds)


def made_up(slots: int, rows: int, max_rows: int, tau: float) -> Trace:
    """A small seeded fleet that fills a valley, under `rows` rows of fixed multipliers."""
    random, count = np.random.default_rng(0), _MADE_UP_CHARGERS
    need = random.uniform(0.1, 0.4, count) * slots
    node, cap = np.arange(count, dtype=np.int32), np.ones((count, slots), np.float32)
    sessions = Sessions(count, node, np.ones(count), need, cap, 0.0)
    base = count * (1 + np.cos(np.linspace(0, 2 * np.pi, slots))) / 2
    multipliers = random.random((rows, slots), np.float32)
    coefficients = random.random((count, rows), np.float32) / np.float32(max(rows, 1))
    step = Step(alpha=np.full(count, 1 / count, np.float32), tau=tau)
    fleet, shared_bytes = _RecordingFleet(Trace(sessions, max_rows), 1), WORD_BYTES * slots * (1 + rows)
    for _ in range(_MADE_UP_ROUNDS):
        load = centred((base + fleet.node_kw().sum(0))[None])
        fleet.update(Broadcast(load, multipliers, coefficients, step, shared_bytes, 0))
    return fleet.trace
