"""SPMDS (Algorithm 1 of Huo and Liu), SPDS and RPDS for charging.

Each round the coordinator broadcasts the total load and `lambda_e`, and takes one step of `MultiDual`.

>>> import spmds_py
>>> spmds_py.solve(spmds_py.load("ieee13"), "spmds", max_rounds=50).rounds <= 50
True
"""

from math import sqrt

import numpy as np

from spmds_py.engine.answer import Proof
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.gap import Duals
from spmds_py.engine.problem import Problem
from spmds_py.engine.protocol import WORD_BYTES, Broadcast, FarEnd, Step, Sums, Terms, centred
from spmds_py.grid.network import Matrix
from spmds_py.model import Scenario, Settings
from spmds_py.model.checks import MAX_CELLS, Floats, Singles, at_most, shaped

from .grouping import Grouping, group_nodes
from .multi_dual import MultiDual

_DUAL_SHARE = 0.1  # of the step at which the most sensitive row would be corrected in one round
_JOINT_SHARE = 0.5  # the same, for all the rows in play in a slot


class PaperCoordinator:
    def __init__(self, problem: Problem, scenario: Scenario) -> None:
        settings, sessions, tree = scenario.settings, Sessions.of(scenario), problem.network
        reduced, regularised = settings.method == "spmds", settings.method == "rpds"
        self.problem = problem
        grouping = group_nodes(scenario.feeder, settings if reduced else Settings(groups=1))
        watched = _watched(grouping, problem, scenario)
        self.grouping: Grouping | None = (grouping if scenario.places else watched) if reduced else None
        grouping = watched
        self.subsets = grouping.subsets
        self.max_rows = grouping.subsets.shape[1]
        at_most(f"coefficients (nodes x rows) for {settings.method}", tree.nodes * self.max_rows, MAX_CELLS)

        nu = settings.nu if regularised else 0.0
        self.tau = 1.0 if regularised else settings.tau_primal
        self.terms = Terms("reduced" if reduced else "full", self.max_rows, problem.rho + nu, False)
        power = sessions.max_kw**2
        alpha = 1 / (power.sum() + self.terms.rho) if settings.alpha is None else settings.alpha
        self.alpha = shaped("solver alpha (one a charger)", alpha, power.shape, np.float32)
        response = np.bincount(sessions.node, self.alpha * power, tree.nodes).astype(float)
        sensitivity = float(tree.squared().apply(response[:, None]).max(initial=0)) or 1.0
        beta = _DUAL_SHARE / sensitivity if settings.beta is None else settings.beta
        self.dual = MultiDual(
            tree,
            grouping,
            len(problem.base),
            beta,
            1.0 if regularised else settings.tau_dual,
            nu * sensitivity,  # which gives nu no unit, and keeps beta * nu small
            settings.lambda_max,
        )
        self._coefficients = self.dual.coefficients(np.float32)
        self._unsent_words = self.max_rows + 2  # the coefficients, alpha and tau
        self._leverage = sqrt(sensitivity * float(self.alpha.max()))  # the rates' answer to a unit multiplier
        self._response = response[:, None] if settings.beta is None else None
        self._epsilon = settings.epsilon
        self._last_rates: Singles | None = None
        self._step = Step(alpha=self.alpha, tau=self.tau)
        self._load = problem.base

    def can_pose(self, problem: Problem) -> bool:
        return problem.network is self.problem.network

    def pose(self, problem: Problem) -> None:
        self.problem = problem

    def respond(self, sums: Sums) -> Broadcast:
        node_kw = sums.load_kw
        if not self._unsent_words:  # the first upload answers no broadcast, so it says nothing of prices
            floor = self.problem.floor if np.isfinite(self.problem.floor).any() else None
            self.dual.ascend(node_kw, self.problem.room, self._longest_steps(node_kw), floor)
        self._load = self.problem.priced_base + node_kw.sum(0)
        load, rows = centred(self._load[None]), self.dual.combined().astype(np.float32)
        private_bytes, self._unsent_words = WORD_BYTES * self._unsent_words, 0
        return Broadcast(load, rows, self._coefficients, self._step, load.nbytes + rows.nbytes, private_bytes)

    def _longest_steps(self, node_kw: Floats) -> Floats | None:
        """Rows that rise together push the same chargers, so the automatic step is shared out among them."""
        if self._response is None:
            return None
        tree = self.problem.network
        effect = tree.apply(node_kw)
        in_play = (effect > self.problem.room) | (effect < self.problem.floor) | (self.multipliers() != 0)
        tree = Matrix(np.abs(tree.entries)) if isinstance(tree, Matrix) else tree
        joint = tree.apply(self._response * tree.transpose(in_play.astype(float)))
        return _JOINT_SHARE / np.maximum(joint, 1e-300)

    def multipliers(self) -> Floats:
        spread = np.zeros_like(self.problem.room)
        for subset, values in zip(self.subsets, self.dual.values, strict=True):
            spread[subset] += values
        return spread

    def duals(self) -> Duals:
        return Duals(self._load, self.multipliers())

    def wants_proof(self) -> bool:
        return False

    def learn(self, proof: Proof) -> None:
        """Its steps are fixed."""

    def converged(self, far_end: FarEnd) -> bool:
        """The paper's stopping rule, with the multipliers' change measured by how far it moves the rates."""
        last, self._last_rates = self._last_rates, far_end.rates()
        if last is None:
            return False
        return (
            float(np.linalg.norm(self._last_rates - last)) + self._leverage * self.dual.change < self._epsilon
        )


def _watched(grouping: Grouping, problem: Problem, scenario: Scenario) -> Grouping:
    """Every group watches every limited line. With phases, only the rows that matter are posed, and so are
    few: every group watches them all."""
    network, groups = problem.network, len(grouping.subsets)
    if scenario.places is not None:
        group = grouping.group[[place.node for place in scenario.places]]
        return Grouping(group, np.tile(np.arange(network.size, dtype=np.int32), (groups, 1)))
    lines = np.arange(network.nodes, network.size, dtype=np.int32)
    return Grouping(grouping.group, np.hstack([grouping.subsets, np.tile(lines, (groups, 1))]))
