"""The paper's Theorem 2, as a diagnostic. Its conditions are sufficient only, and no run depends on them."""

from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np

from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.problem import Problem
from spmds_py.model import Scenario
from spmds_py.model.checks import one_of

from .coordinator import PaperCoordinator


@dataclass(frozen=True)
class Theorem2:
    """The theorem's terms, at the `mu` in [0, 1] that suits them best. It promises convergence if `holds`."""

    holds: bool
    """Whether `A < 0` and `B < 0`."""
    A: float
    B: float
    F_U: float
    F_lambda: float
    mu: float

    def __str__(self) -> str:
        verdict = "met" if self.holds else "not met, which does not rule out convergence"
        return f"{verdict}: A = {self.A:.3g} and B = {self.B:.3g}, and both must be negative"


def conditions(
    alpha: float,
    beta: float,
    tau_u: float,
    tau_lambda: float,
    rho: float,
    groups: int,
    l_g: float,
    l_d: float,
) -> Theorem2:
    """`l_g` and `l_d` are the Lipschitz constants of the objective's gradient and of the limits."""
    primal, dual = (alpha * beta / tau_u) ** 2, (alpha * beta / tau_lambda) ** 2
    psi, f_u, f_lambda = max(primal, dual), rho + 1 - tau_u / alpha, 1 - tau_lambda / beta
    l_phi = hypot(rho + abs(1 - tau_u / alpha) + l_g + groups * l_d, abs(f_lambda) + l_d)
    a, b = primal - beta**2 + psi * l_phi**2, dual - alpha**2 + psi * l_phi**2

    def terms(mu: float) -> tuple[float, float]:
        return a - 2 * mu * psi * f_u, b - 2 * mu * psi * f_lambda

    # Both are linear in mu, so the larger is least at an end or where they cross.
    crossing = (a - b) / (2 * psi * (f_u - f_lambda)) if f_u != f_lambda else 0.0
    mu = min(0.0, 1.0, min(max(crossing, 0.0), 1.0), key=lambda mu: max(terms(mu)))
    return Theorem2(max(terms(mu)) < 0, *terms(mu), f_u, f_lambda, mu)


def theorem_2(scenario: Scenario) -> Theorem2:
    """The conditions for the scenario's steps, in kW and per unit. Of several steps it takes the largest."""
    one_of("Theorem 2's method", scenario.settings.method, ("spmds", "spds"))
    problem = Problem.of(scenario)
    coordinator, sessions, slots = (
        PaperCoordinator(problem, scenario),
        Sessions.of(scenario),
        len(problem.base),
    )
    power = np.bincount(sessions.node, sessions.max_kw**2, sessions.nodes).astype(float)
    row_norm = sqrt(problem.network.squared().apply(power[:, None])[coordinator.subsets].max(initial=0))
    return conditions(
        float(coordinator.alpha.max()),
        float(coordinator.dual.beta.max()),
        coordinator.tau,
        float(coordinator.dual.tau.min()),
        sessions.rho,
        len(coordinator.subsets),
        l_g=scenario.feeder.n * slots * float(sessions.max_kw.max()) ** 2,
        l_d=coordinator.max_rows * slots * row_norm,
    )
