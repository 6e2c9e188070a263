"""The charger's update in float64, by sorting breakpoints, and a thin handle on the kernel."""

import numpy as np

import spmds_core as core

NOTHING = np.zeros(0, np.float32)


def project(target, cap, need):
    target, cap = np.asarray(target, float), np.asarray(cap, float)
    shifts = np.unique(np.r_[target, target - cap])[::-1]
    sums = np.clip(target - shifts[:, None], 0, cap).sum(1)
    return np.clip(target - np.interp(need, sums, shifts), 0, cap)


def update(rate, price, cap, need, max_kw, rho, alpha, tau):
    shrunk = project(tau * rate - alpha * (max_kw * price + rho * rate), cap, need)
    return project(shrunk / tau, cap, need)


def singles(values):
    return np.ascontiguousarray(values, np.float32)


def started(cap, need, max_kw=1.0, rho=0.0, alpha=1.0, tau=1.0, state=None):
    state = np.zeros(core.state_words(len(cap)), np.float32) if state is None else state
    assert (
        core.init(state, len(state), len(cap), singles(cap), float(need), float(max_kw), rho)
        == core.Status.OK
    )
    assert core.set_step(state, float(alpha), tau) == core.Status.OK
    return state


def schedule(state, slots):
    return state[core.SCHEDULE : core.SCHEDULE + slots]


def send(state, load, coefficients=NOTHING, rows=NOTHING):
    flat = singles(rows).ravel()
    return core.update(state, len(load), singles(load), len(coefficients), singles(coefficients), flat)
