"""Replays a trace through the one-charger kernel, on the host and on a chip, and counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import spmds_core as kernel
from firmware_sim.layouts import allocate
from firmware_sim.targets import Board
from spmds_core.charger.step import BLENDS, SWEEPS

from .figures import ChipCost, LayoutCost
from .flops import kernel_flops, most_kernel_flops, most_passes
from .traces import Trace

_HOST_CHARGERS = 1000
_CHIP_CHARGERS = 48
# Each is about a second's work. Large broadcasts and slow chips count fewer chargers.
_HOST_PRODUCTS = 1e9
_CHIP_INSTRUCTIONS = 1e8


@dataclass(frozen=True, eq=False)
class Passes:
    """What the host's kernel recorded, for a seeded sample of chargers that is all of a small fleet."""

    chargers: NDArray[np.int64]
    rows: NDArray[np.int64]
    """One a round."""
    stages: int
    counts: NDArray[np.int32]
    """(chargers, rounds, 2): sweeps and blends."""


def _median(values: NDArray[np.number] | list[int]) -> int:
    """A value that was seen, never the mean of two."""
    return int(np.quantile(values, 0.5, method="higher"))


def _afforded(budget: float, each: float, most: int) -> int:
    return int(np.clip(budget / max(each, 1), 1, most))


def count_passes(trace: Trace) -> Passes:
    sessions, broadcasts = trace.sessions, trace.broadcasts
    count, slots = sessions.cap.shape
    products = sum(broadcast.rows.size for broadcast in broadcasts)
    sample_size = _afforded(_HOST_PRODUCTS, products, _HOST_CHARGERS)
    chargers = np.random.default_rng(0).permutation(count)[:sample_size]
    state = np.zeros(kernel.state_words(slots), np.float32)
    recorded = state.view(np.int32)[SWEEPS : BLENDS + 1]
    counts = np.zeros((len(chargers), len(broadcasts), 2), np.int32)
    rows = [broadcast.rows.ravel() for broadcast in broadcasts]
    for i, own in zip(chargers, counts, strict=True):
        node = sessions.node[i]
        kernel.init(
            state, len(state), slots, sessions.cap[i], sessions.need[i], sessions.max_kw[i], sessions.rho
        )
        for turn, (sent, step) in enumerate(zip(broadcasts, trace.steps(i), strict=True)):
            if step:
                kernel.set_step(state, *step)
            kernel.update(
                state, slots, sent.load_at(node), len(sent.rows), sent.coefficients[node], rows[turn]
            )
            own[turn] = recorded
    stages = 1 + int(broadcasts[0].step.tau < 1)
    return Passes(chargers, np.array([len(broadcast.rows) for broadcast in broadcasts]), stages, counts)


def layout_cost(layout: str, trace: Trace, passes: Passes, board: Board | None) -> LayoutCost:
    from firmware_sim.counting.costs import boards_that_fit

    slots = trace.sessions.cap.shape[1]
    buffer_bytes = sum(buffer.nbytes for buffer in allocate(layout, slots, trace.max_rows).values())
    flops = kernel_flops(slots, passes.rows, passes.stages, passes.counts)
    received = [sent.heard_bytes + sent.private_bytes for sent in trace.broadcasts]
    busiest = int(passes.chargers[flops.max(1).argmax()])
    return LayoutCost(
        method=trace.method,
        rounds=len(trace.broadcasts),
        rows=int(passes.rows.max()),
        row_capacity=trace.max_rows,
        buffer_bytes=buffer_bytes,
        broadcast_bytes=_median(received),
        updates=flops.size,
        projections=passes.stages,
        sweeps=_median(passes.counts[..., 0]),
        flops=_median(flops),
        flops_worst=int(flops.max()),
        flops_bound=most_kernel_flops(slots, trace.max_rows, passes.stages),
        boards=tuple(boards_that_fit(layout, slots, trace.max_rows)),
        coordinator_seconds=trace.coordinator_seconds,
        chip=_chip_cost(board, layout, trace, passes, busiest, buffer_bytes) if board else None,
    )


def _chip_cost(
    board: Board, layout: str, trace: Trace, passes: Passes, busiest: int, buffers: int
) -> ChipCost:
    """Counts every update of the first of the sampled chargers, and of the `busiest` for the worst."""
    from firmware_sim.counting.costs import cost_model, misfit, stack_bytes
    from firmware_sim.counting.meter import Count, Meter
    from firmware_sim.emulate.charger import ChipCharger

    sessions, slots = trace.sessions, trace.sessions.cap.shape[1]
    model = cost_model(board.target, layout, slots)
    each = model.estimate(int(passes.rows.max()), passes.stages, passes.counts[0])[:, 0].sum()
    sample = passes.chargers[: _afforded(_CHIP_INSTRUCTIONS, each, _CHIP_CHARGERS)].tolist()
    charger = ChipCharger(board.target, layout, slots, trace.max_rows)
    meter, counts = Meter(charger.chip), []
    with charger.guarded():
        for i in dict.fromkeys([*sample, busiest]):
            charger.init(sessions.cap[i], sessions.need[i], sessions.max_kw[i], sessions.rho)
            meter.take()
            for sent, step in zip(trace.broadcasts, trace.steps(i), strict=True):
                charger.hear(sent.rows)
                charger.update(sent.load_at(sessions.node[i]), sent.coefficients[sessions.node[i]], step)
                counts.append(meter.take())

    typical = Count(*map(_median, np.array(counts[: len(sample) * len(trace.broadcasts)]).T))
    worst = Count(*np.max(counts, 0).tolist())
    bound = Count(*map(round, model.estimate(trace.max_rows, passes.stages, most_passes(passes.stages))))
    stack, cycles_a_ms = max(meter.stack_bytes, stack_bytes(board.target, layout)), board.mhz * 1000
    return ChipCost(
        stack_bytes=stack,
        ram_bytes=buffers + stack,
        flash_bytes=charger.chip.image.flash_bytes,
        fits=not misfit(board, layout, slots, trace.max_rows),
        chip_updates=len(counts),
        instructions=typical.instructions,
        instructions_worst=worst.instructions,
        instructions_bound=bound.instructions,
        chip_flops=typical.flops,
        chip_flops_worst=worst.flops,
        cycles=typical.cycles,
        cycles_worst=worst.cycles,
        cycles_bound=bound.cycles,
        milliseconds=typical.cycles / cycles_a_ms,
        milliseconds_worst=worst.cycles / cycles_a_ms,
        milliseconds_bound=bound.cycles / cycles_a_ms,
    )
