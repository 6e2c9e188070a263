"""Sets a sort-based projection beside ours on an emulated chip: python examples/measure_projection.py [MCU]

Both find the schedule nearest to `target` with `0 <= rate <= cap` and `sum(rate) = need`.
"""

import sys

import numpy as np
from numba import float32, int32, njit

from firmware_sim import measure
from spmds_core.charger.projection import project
from spmds_core.compiler.memory import at

SLOTS = 52


@njit
def sink(corners, turns, place, size):
    """Let one corner sink to its place in a heap that has the highest on top."""
    corner, turn = corners[place], turns[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and corners[child + 1] > corners[child]:
            child += 1
        if corners[child] <= corner:
            break
        corners[place], turns[place], place = corners[child], turns[child], child
    corners[place], turns[place] = corner, turn


@njit(error_model="numpy")
def by_sorting(rate, target, cap, need, corners, turns):
    """Lower the shift past each corner, where a slot leaves zero or meets its cap, until the need is met.

    A chip has no heap, so `np.argsort` would be refused. This is a heapsort, in arrays that the caller owns.
    """
    slots = len(rate)
    for t in range(slots):
        corners[t], turns[t] = target[t], 1
        corners[slots + t], turns[slots + t] = target[t] - cap[t], -1
    for place in range(slots - 1, -1, -1):
        sink(corners, turns, place, 2 * slots)
    shift, total, slope = corners[0], float32(0), float32(0)
    for last in range(2 * slots - 1, -1, -1):
        reached = total + slope * (shift - corners[0])
        if reached >= need:
            shift -= (need - total) / slope
            break
        shift, total, slope = corners[0], reached, slope + float32(turns[0])
        corners[0], turns[0] = corners[last], turns[last]
        sink(corners, turns, 0, last)
    for t in range(slots):
        wanted = target[t] - shift
        rate[t] = float32(0) if wanted < float32(0) else cap[t] if wanted > cap[t] else wanted


@njit(error_model="numpy")
def by_newton(rate, target, cap, need, capacity, shift):
    """Ours. Returns the shift, from which the next search starts."""
    return project(at(rate, 0), at(target, 0), at(cap, 0), int32(len(rate)), need, capacity, shift, True)[0]


def main(mcu="cortex-m4"):
    random = np.random.default_rng(0)
    cap, need = np.ones(SLOTS, np.float32), np.float32(17.5)
    earlier = random.normal(2, 1, SLOTS).astype(np.float32)
    target = earlier + random.normal(0, 0.02, SLOTS).astype(np.float32)  # as from one round to the next
    theirs, ours = np.zeros((2, SLOTS), np.float32)
    work = np.zeros(2 * SLOTS, np.float32), np.zeros(2 * SLOTS, np.int8)
    shift = np.float32(measure(by_newton, ours, earlier, cap, need, cap.sum(), np.float32(0), mcu=mcu).value)

    print(f"{mcu:<22}{'flash':>8}{'stack':>8}{'instructions':>14}{'FLOPs':>8}{'cycles':>9}")
    for name, function, arguments in (
        ("sorting", by_sorting, (theirs, target, cap, need, *work)),
        ("Newton, from zero", by_newton, (ours, target, cap, need, cap.sum(), np.float32(0))),
        ("Newton, warm", by_newton, (ours, target, cap, need, cap.sum(), shift)),
    ):
        cost = measure(function, *arguments, mcu=mcu)
        figures = f"{cost.flash_bytes:>8,}{cost.stack_bytes:>8,}{cost.instructions:>14,}{cost.flops:>8,}"
        print(f"{name:<22}{figures}{cost.cycles:>9,}")
    print(f"Sorting also needs {sum(each.nbytes for each in work)} bytes of work arrays.")
    print(f"The two schedules differ by at most {np.abs(theirs - ours).max():.1e}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
