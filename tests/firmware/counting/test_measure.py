"""A user's own function on a chip, against the same function on the host."""

import math
import subprocess
import sys

import numpy as np
import pytest
from numba import float32, njit

import spmds_core as kernel
from firmware_sim import TARGETS, ChipFault, FirmwareError, Float64Warning, measure
from firmware_sim.counting.meter import Meter
from firmware_sim.emulate.charger import ChipCharger
from tests.firmware.toolchains import need
from tests.support import ROOT

slow = pytest.mark.slow
WEIGHTS = np.float32([0.25, 0.5, 0.25])


def chips(*names):
    return pytest.mark.parametrize("mcu", ["cortex-m4", *(pytest.param(name, marks=slow) for name in names)])


@pytest.fixture(autouse=True)
def _tools(request):
    if "atmega328p" in request.node.name:
        need("avr-gcc", "simavr")


@njit
def smooth(out, table, limits, count):
    """Two dimensions, a global array, a slice and a tuple each way: 6 FLOPs an element."""
    over = 0
    for i in range(count):
        row = table[i, 1:]
        total = float32(0)
        for k in range(3):
            total += WEIGHTS[k] * row[k]
        out[i] = total
        over += not limits[0] < total < limits[1]
    return over, (out[-1], over > 0)


@chips("cortex-m0plus", "rv32imafc", "atmega328p")
def test_it_gives_the_hosts_answer_and_counts_each_operation(mcu):
    table, limits = np.random.default_rng(0).random((4, 10), np.float32).T, tuple(np.float32([0.3, 0.6]))
    host, chip = np.zeros((2, 10), np.float32)
    cost = measure(smooth, chip, table, limits, 10, mcu=mcu)
    assert cost.value == smooth(host, table, limits, 10)
    assert chip.tobytes() == host.tobytes()
    assert (cost.flops, cost.float64_lines) == (60, ())
    half = measure(smooth, chip, table, limits, 5, mcu=mcu)
    assert cost.flash_bytes == half.flash_bytes > 0
    assert cost.cycles > cost.instructions > 1.5 * half.instructions > 0


@njit
def careless(values):
    total = float32(0)
    for value in values:
        total = float32(total + 0.1 * value)
    return total


@slow
@pytest.mark.parametrize("mcu", ["cortex-m4", "atmega328p"])
def test_float64_works_and_is_pointed_out(mcu):
    values = np.random.default_rng(0).normal(size=20).astype(np.float32)
    with pytest.warns(Float64Warning, match=r"test_measure.py:\d+: total = float32\(total \+ 0.1 \* value\)"):
        cost = measure(careless, values, mcu=mcu)
    assert (cost.value, cost.flops, len(cost.float64_lines)) == (careless(values), 40, 1)


@njit(error_model="numpy")
def in_doubles(a, b, out):
    for i in range(len(a)):
        x, y = a[i], b[i]
        out[i, 0], out[i, 1], out[i, 2], out[i, 3], out[i, 4] = x + y, x - y, x * y, x / y, float32(x)
        out[i, 5] = (x < y) + 2 * (x <= y) + 4 * (x > y) + 8 * (x >= y) + 16 * (x == y) + 32 * (x != x)
        out[i, 6] = int(x) * 1025 + 1 if abs(x) < 1e15 else 0


@slow
@pytest.mark.filterwarnings("ignore::firmware_sim.Float64Warning")
def test_the_float64_helpers_of_the_atmega328p_round_as_the_host_does():
    random = np.random.default_rng(0)
    edges = np.array(
        [0, 5e-324, 2.0**-1022, 1e-45, 1, 1 + 2.0**-52, 1 + 2.0**-24, 3.4e38, 1.7e308, np.inf, np.nan]
    )
    pairs = np.stack(np.meshgrid(*[np.r_[edges, -edges]] * 2)).reshape(2, -1)
    near = random.normal(size=(2, 1500)) * 2.0 ** random.integers(-60, 60, (2, 1500))
    anything = random.integers(0, 2**64, (2, 1000), np.uint64).view(np.float64)
    for a, b in np.array_split(np.hstack([pairs, near, anything]), 6, axis=1):
        host, chip = np.zeros((2, len(a), 7))
        in_doubles(a, b, host)
        measure(in_doubles, a, b, chip, mcu="atmega328p,ram=48k", patience_seconds=20)
        assert (
            np.where(np.isnan(chip), np.nan, chip).tobytes()
            == np.where(np.isnan(host), np.nan, host).tobytes()
        )


@slow
def test_our_own_kernel_costs_the_same_through_it():
    charger = ChipCharger(TARGETS["cortex-m4"], "reduced", 52, 0)
    meter = Meter(charger.chip)
    charger.init(np.ones(52), 20, 7, 1)
    charger.update(load := np.linspace(-1, 1, 52, dtype=np.float32), [], (0.05, 1))
    state, none = charger.state.copy(), np.zeros(0, np.float32)
    meter.take()
    charger.update(load, [])
    ours, cost = meter.take(), measure(kernel.update, state, np.int32(52), load, np.int32(0), none, none)
    assert (cost.value, cost.flops, state.tobytes()) == (0, ours.flops, charger.state.tobytes())
    assert cost.instructions == pytest.approx(ours.instructions, rel=0.1)


@njit
def first(values):
    return values.copy()[0]


@njit
def allocating(values):
    values[0] += float32(1)
    return first(values)


@njit
def unlinked(values):
    values[0] += float32(1)
    values[1] = math.tanh(values[0])


@njit
def mistyped(values):
    return math.sqrt(values)


@njit
def returning(values):
    return values[1:]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (allocating, r"allocates memory.*\n.*test_measure.py:\d+: return values.copy\(\)\[0\]$"),
        pytest.param(unlinked, r"calls tanhf.*\n.*:\d+: values\[1\] = math.tanh.*$", marks=slow),
        pytest.param(mistyped, r'(?s)cannot compile.*measure.py", line \d+.*math.sqrt\(values\)', marks=slow),
        pytest.param(returning, r"returns array.*\n.*test_measure.py:\d+", marks=slow),
    ],
)
def test_what_a_chip_cannot_run_is_refused_with_its_line(function, message):
    with pytest.raises(FirmwareError, match=message):
        measure(function, np.ones(4, np.float32))


@njit
def wayward(words, index, turns):
    words[0] = 1
    while turns:
        turns = (turns * 5) & 0xFFFF
    words[index] = 7 // index


@chips("atmega328p")
@pytest.mark.parametrize(
    ("index", "turns", "fault"),
    [(4, 0, "stray write"), (-5, 0, "stray write"), (0, 0, "raised an exception"), (1, 1, "runaway loop")],
)
def test_the_guards_hold_and_leave_the_arrays_as_they_were(mcu, index, turns, fault):
    words = np.zeros(4, np.int32)
    with pytest.raises(ChipFault, match=fault):
        measure(wayward, words, index, turns, mcu=mcu, patience_seconds=0.2)
    assert not words.any()


@chips("atmega328p")
def test_it_runs_in_exactly_the_ram_that_it_reports(mcu):
    arguments = np.zeros(4, np.float32), np.ones((4, 4), np.float32), tuple(np.float32([0, 1])), 4
    ram = 80 + measure(smooth, *arguments, mcu=mcu).stack_bytes + 12 * (mcu == "atmega328p")  # WEIGHTS
    assert measure(smooth, *arguments, mcu=f"{mcu},ram={ram + -ram % 8 * (mcu == 'cortex-m4')}").value
    with pytest.raises(ChipFault, match="stack overflow"):
        measure(smooth, *arguments, mcu=f"{mcu},ram={ram - 1}")
    with pytest.raises(FirmwareError, match="bytes of RAM, and 64 bytes are available"):
        measure(smooth, *arguments, mcu=f"{mcu},ram=64")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ((len, np.ones(2)), "@njit"),
        ((careless, [1.0]), "argument 1 is a list"),
        ((careless, np.array(["a"])), "argument 1"),
        ((careless, WEIGHTS.astype(">f4")), "argument 1 is an array of >f4"),
        ((careless, WEIGHTS.astype(np.float16)), "argument 1 is an array of float16"),
        ((careless, np.float16(1)), "argument 1 is a float16"),
        ((careless, np.ma.array(WEIGHTS)), "argument 1 is a MaskedArray"),
        ((wayward, WEIGHTS, 2**70, 0), "argument 2 does not fit in 64 bits"),
        ((wayward, WEIGHTS, 0), r"^wayward\(words, index, turns\): missing .* 'turns'$"),
        ((careless, WEIGHTS, 1), r"^careless\(values\): too many"),
        ((wayward, WEIGHTS, WEIGHTS[1:], 0), "overlap"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(FirmwareError, match=message):
        measure(*call)


@slow
def test_the_example_sets_sorting_beside_newton():
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples" / "measure_projection.py"], text=True
    )
    sorting, _, warm = (int(line.split()[-3].replace(",", "")) for line in printed.splitlines()[1:4])
    assert sorting > 5 * warm
    assert float(printed.split()[-1].rstrip(".")) < 1e-5
