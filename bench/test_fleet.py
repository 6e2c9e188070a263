"""The fleet kernel against the one-charger kernel, NumPy, a second thread and the machine's own limits."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba import float32, njit

import spmds_core as core
from bench.timing import measure, race
from spmds_core.charger.step import SWEEPS
from spmds_core.compiler.lanes import FLOATS, WIDTH
from spmds_core.compiler.memory import view
from spmds_core.fleet import block_words
from spmds_py.engine.chargers.host import HostFleet
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.memory import aligned
from spmds_py.engine.protocol import Broadcast, Step

SLOTS, TAU, RHO, ROUNDS = 52, 0.98, 1.0, 8


class Workload:
    """Mixed chargers, each with coefficients of its own, and prices that change from round to round."""

    def __init__(self, count, rows):
        rng = np.random.default_rng(0)
        cap = (np.arange(SLOTS) >= rng.integers(0, 12, (count, 1))).astype(np.float32)
        need, max_kw = cap.sum(1) * rng.uniform(0.15, 0.5, count), rng.choice([3.7, 6.6, 11], count)
        self.sessions = Sessions(count, np.arange(count, dtype=np.int32), max_kw, need, cap, RHO)
        self.alpha = (0.05 / max_kw).astype(np.float32)
        step = Step(alpha=self.alpha, tau=TAU)
        coefficients = rng.random((count, rows), np.float32) / np.float32(rows)
        self.broadcasts = [
            Broadcast(rng.standard_normal((1, SLOTS), np.float32), values, coefficients, step, 0, 0)
            for values in rng.random((ROUNDS, rows, SLOTS), np.float32)
        ]
        self.updates = count * ROUNDS

    def through(self, update):
        def run():
            for broadcast in self.broadcasts:
                update(broadcast)

        return run


@njit
def _update_each(states, load, coefficients, rows):
    for i in range(len(states)):
        core.update(states[i], len(load), load, len(rows), coefficients[i], rows)


class OneAtATime:
    def __init__(self, work):
        s = work.sessions
        self.states = np.zeros((len(s.node), core.state_words(SLOTS)), np.float32)
        for i, state in enumerate(self.states):
            core.init(state, len(state), SLOTS, s.cap[i], s.need[i], s.max_kw[i], RHO)
            core.set_step(state, float(work.alpha[i]), TAU)

    def update(self, broadcast):
        _update_each(self.states, broadcast.load[0], broadcast.coefficients, broadcast.rows)


class InNumpy:
    """The usual way to vectorise it: float32, one BLAS product for the rows, and projection by sorting."""

    def __init__(self, work):
        s = work.sessions
        self.cap, self.need = s.cap, s.need.astype(np.float32)[:, None]
        self.rates = self.cap * (self.need / self.cap.sum(1, keepdims=True))
        self.alpha, self.max_kw = work.alpha[:, None], s.max_kw.astype(np.float32)[:, None]

    def update(self, broadcast):
        price = broadcast.load + broadcast.coefficients @ broadcast.rows
        shrunk = self._project(TAU * self.rates - self.alpha * (self.max_kw * price + RHO * self.rates))
        self.rates = self._project(shrunk / TAU)

    def _project(self, target):
        corners = np.hstack([-target, self.cap - target])  # where a rate leaves zero, and reaches its cap
        order = corners.argsort(1)
        corners = np.take_along_axis(corners, order, 1)
        slope = np.cumsum(np.where(order < SLOTS, np.float32(1), np.float32(-1)), 1)
        sums = np.cumsum(slope[:, :-1] * np.diff(corners), 1)
        piece = np.arange(len(target))[:, None], (sums < self.need).sum(1, keepdims=True)
        lift = corners[:, 1:][piece] - (sums[piece] - self.need) / slope[piece]
        return np.clip(target + lift, 0, self.cap)


class InTunedNumpy:
    """The fastest NumPy we could write: the kernel's own warm Newton search, slot-major and in place.

    Its BLAS product fuses and reorders, and it checks nothing, so it does not give the kernel's bits.
    """

    def __init__(self, work):
        s = work.sessions
        self.cap, self.need = np.ascontiguousarray(s.cap.T), s.need.astype(np.float32)
        self.rates = self.cap * (self.need / self.cap.sum(0))
        self.keep, self.gain = TAU - work.alpha * np.float32(RHO), work.alpha * s.max_kw.astype(np.float32)
        self.shifts = np.zeros((2, len(s.node)), np.float32)
        self.target, self.wanted = np.empty((2, *self.cap.shape), np.float32)

    def update(self, broadcast):
        target = np.matmul(broadcast.rows.T, broadcast.coefficients.T, out=self.target)
        target += broadcast.load.T
        target *= -self.gain
        target += np.multiply(self.rates, self.keep, out=self.wanted)
        self._project(self.shifts[0])
        np.multiply(self.rates, np.float32(1 / TAU), out=target)
        self._project(self.shifts[1])

    def _project(self, shift):
        low, high = np.full_like(shift, -4), np.full_like(shift, 4)
        for _ in range(64):
            np.subtract(self.target, shift, out=self.wanted)
            np.minimum(np.maximum(self.wanted, 0, out=self.rates), self.cap, out=self.rates)
            excess = self.rates.sum(0) - self.need
            searching = np.abs(excess) > 1e-5 * self.need
            if not searching.any():
                return
            low, high = np.where(excess > 0, shift, low), np.where(excess < 0, shift, high)
            guess = shift + excess / np.maximum((self.wanted == self.rates).sum(0, dtype=np.uint8), 1)
            np.copyto(
                shift, np.where((low < guess) & (guess < high), guess, (low + high) / 2), where=searching
            )


def against_rivals(rows):
    work = Workload(2048, rows)
    fleet, each, numpy, tuned = (
        HostFleet(work.sessions, 1),
        OneAtATime(work),
        InNumpy(work),
        InTunedNumpy(work),
    )
    rivals = {"fleet": fleet, "each": each, "numpy": numpy, "tuned_numpy": tuned}
    best = race(25, **{name: work.through(rival.update) for name, rival in rivals.items()})
    assert fleet.rates().tobytes() == each.states[:, core.SCHEDULE :][:, :SLOTS].tobytes()
    np.testing.assert_allclose(numpy.rates, fleet.rates(), atol=2e-3)
    np.testing.assert_allclose(tuned.rates.T, fleet.rates(), atol=2e-3)
    return {"rows": rows} | {f"{name}_ns": 1e9 * seconds / work.updates for name, seconds in best.items()}


@pytest.mark.parametrize("rows", [4, 31, 122])
def test_fleet_beats_the_one_charger_kernel_and_numpy(benchmark, rows):
    figures = measure(benchmark, against_rivals, rows)
    assert figures["each_ns"] >= 4 * figures["fleet_ns"]
    assert figures["numpy_ns"] >= 20 * figures["fleet_ns"]


@njit(nogil=True)
def _multiply_and_add(memory, turns):
    """Six independent chains of unfused SIMD operations that never leave the registers."""
    lanes = view(memory, FLOATS)
    a, b, c, d, e, f = lanes[0], lanes[1], lanes[2], lanes[3], lanes[4], lanes[5]
    for _ in range(turns):
        a, b, c = a * float32(0.5) + float32(1), b * float32(0.5) + float32(1), c * float32(0.5) + float32(1)
        d, e, f = d * float32(0.5) + float32(1), e * float32(0.5) + float32(1), f * float32(0.5) + float32(1)
    lanes[0] = a + b + c + d + e + f


def with_threads(rows):
    """A virtual machine is not always given its second core, so pure arithmetic runs beside as a control."""
    work = Workload(100_000, rows)
    one, two = HostFleet(work.sessions, 1), HostFleet(work.sessions, 2)
    with ThreadPoolExecutor(2) as pool:

        def control(threads):
            memories = [aligned((6, WIDTH)) for _ in range(threads)]
            return lambda: list(pool.map(_multiply_and_add, memories, [2 * 10**7 // threads] * threads))

        fleets = {"one": work.through(one.update), "two": work.through(two.update)}
        best = race(50, **fleets, control_one=control(1), control_two=control(2))
    assert one.rates().tobytes() == two.rates().tobytes()
    return {"gain": best["one"] / best["two"], "machine_gain": best["control_one"] / best["control_two"]}


@pytest.mark.parametrize("rows", [4, 31, 122])
def test_a_second_thread_pays_at_100_000_chargers(benchmark, rows):
    figures = measure(benchmark, with_threads, rows)
    assert figures["gain"] >= 1.6, f"pure arithmetic gained {figures['machine_gain']:.2f} meanwhile"


def against_the_machine(rows):
    work, sample = Workload(400_000, rows), Workload(1024, rows)
    fleet, each, sweeps = HostFleet(work.sessions, 1), OneAtATime(sample), []
    for broadcast in 2 * sample.broadcasts:
        each.update(broadcast)
        sweeps.append(each.states.view(np.int32)[:, SWEEPS].mean())
    source, copy = np.ones((2, 400_000, block_words(SLOTS) + rows), np.float32)
    best = race(
        3,
        fleet=work.through(fleet.update),
        copy=lambda: np.copyto(copy, source),
        arithmetic=lambda: _multiply_and_add(aligned((6, WIDTH)), 10**7),
    )
    peak = 12 * WIDTH * 10**7 / best["arithmetic"]
    flops = SLOTS * (2 * rows + 2 * 3 + 2 * np.mean(sweeps))
    return {
        "rows": rows,
        "fleet_ns": 1e9 * best["fleet"] / work.updates,
        "copy_ns": 1e9 * best["copy"] / len(source),
        "arithmetic_ns": 1e9 * flops / peak,
        "copy_gb_s": source.nbytes / best["copy"] / 1e9,
        "peak_gflops": peak / 1e9,
    }


@pytest.mark.parametrize("rows", [4, 31, 122])
def test_fleet_beside_the_machines_limits(benchmark, rows):
    figures = measure(benchmark, against_the_machine, rows)
    assert figures["arithmetic_ns"] < figures["fleet_ns"], "a limit that is passed was not measured well"
