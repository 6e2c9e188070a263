"""Fill the valley of a night's load from your own compiled loop. The kernel allocates nothing.

python examples/numba_loop.py
"""

import numpy as np
from numba import njit

from spmds_core import SCHEDULE, Status, init, set_step, state_words, update


@njit
def add_up(load, base_kw, states, max_kw):
    for t in range(len(load)):
        load[t] = base_kw[t]
        for i in range(len(states)):
            load[t] += max_kw[i] * states[i, SCHEDULE + t]


@njit
def fill_valley(states, base_kw, cap, need, max_kw, load, no_rows, rounds):
    """Leaves the total load in `load`. Returns OK, or the first status that is an error."""
    cars, slots = cap.shape
    for i in range(cars):
        status = init(states[i], states.shape[1], slots, cap[i], need[i], max_kw[i], 0.0)
        if status != Status.OK.value:
            return status
        set_step(states[i], 1 / (cars * max_kw[i] ** 2), 1.0)
    add_up(load, base_kw, states, max_kw)
    for _ in range(rounds):
        for i in range(cars):
            status = update(states[i], slots, load, 0, no_rows, no_rows)
            if status > Status.INEXACT.value:
                return status
        add_up(load, base_kw, states, max_kw)
    return Status.OK.value


base_kw = np.array([24, 18, 12, 8, 6, 8, 14, 22], np.float32)  # in slots of one hour
max_kw, energy_kwh = np.array([11, 7], np.float32), np.array([33, 14], np.float32)
cap = np.ones((2, len(base_kw)), np.float32)

states = np.zeros((2, state_words(len(base_kw))), np.float32)
load = np.zeros_like(base_kw)
arguments = states, base_kw, cap, energy_kwh / max_kw, max_kw, load, np.zeros(0, np.float32), 30

print(Status(fill_valley(*arguments)).name, "total kW:", *load.round(2))
