"""Seeded random scenarios, and a central solver for them that shares no code with the product."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from spmds_py import Feeder, Fleet, Horizon, Scenario, Settings


def paths(parent):
    """Entry (i, j) is 1 where line j lies between the source and node i."""
    on_path = np.zeros((len(parent), len(parent)))
    for node in range(1, len(parent)):
        line = node
        while line:
            on_path[node, line], line = 1, parent[line]
    return on_path


def squared_voltage(feeder, kw, kvar):
    on_path = paths(feeder.parent)
    ohm_kw = feeder.r_ohm[:, None] * (on_path.T @ kw) + feeder.x_ohm[:, None] * (on_path.T @ kvar)
    return feeder.source_pu**2 - 2 * on_path @ ohm_kw / (1000 * feeder.kv**2)


def random_scenario(seed):
    """A feeder whose limits lie anywhere from slack to impossible."""
    rng = np.random.default_rng(seed)
    slots = int(rng.choice([1, 2, 5, 12, 24, 24, 52, 52, 96, 288]))
    n = int(rng.integers(1, 25 if slots > 100 else 70))
    cars = int(rng.integers(1, 40 if slots > 100 else 150))
    horizon = Horizon("18:00", slots, float(np.clip(840 // slots, 5, 120)))

    reach = rng.choice([1, 3, n, n])  # a chain, a long trunk, or a bush
    parent = np.array([0] + [rng.integers(max(0, node - reach), node) for node in range(1, n + 1)])
    if rng.random() < 0.15:
        parent[2:] = np.where(rng.random(n - 1) < 0.5, 1, np.arange(1, n))  # laterals from one hub
    node = rng.integers(0 if rng.random() < 0.3 else 1, n + 1, cars)
    max_kw = rng.choice([3.7, 6.6, 7.4, 11, 22, 50], cars) if rng.random() < 0.7 else np.full(cars, 6.6)

    span = slots * horizon.slot_minutes
    arrival, departure = span * rng.uniform(0, 0.4, cars), span * rng.uniform(0.55, 1.1, cars)
    cap = horizon.cap(arrival, departure) if rng.random() < 0.75 else np.ones((cars, slots), np.float32)
    if slots > 5 and rng.random() < 0.25:
        cap[rng.random(cars) < 0.5, slots // 2 : slots // 2 + slots // 6] = 0
    share = rng.uniform(0.05, rng.uniform(0.2, 0.9), cars)
    share = np.where(rng.random(cars) < 0.05, rng.integers(0, 2, cars), share)
    flat_kw = np.zeros((n + 1, slots))
    np.add.at(flat_kw, node, (max_kw * share)[:, None] * cap)
    energy_kwh = share * cap.sum(1, dtype=float) * max_kw * horizon.slot_hours * 0.9

    phase = np.linspace(0, 1, slots)
    shape = (
        0.65 + 0.35 * np.cos(2 * np.pi * (phase * rng.uniform(0.7, 1.3) - 0.1)) + rng.normal(0, 0.02, slots)
    )
    size = rng.exponential(1, n + 1) * (np.arange(n + 1) > 0)
    base_kw = np.outer(size / size.sum(), shape) * (1 + flat_kw.sum(0).mean()) * 10 ** rng.uniform(-0.7, 0.9)
    base_kvar = 0.3 * base_kw
    if rng.random() < 0.35:
        sun = np.maximum(np.sin(np.pi * (phase * 1.6 - rng.uniform(0, 0.6))), 0)
        base_kw -= np.outer(rng.random(n + 1) < 0.3, sun) * base_kw.sum(0).max() / n * rng.uniform(1, 8)

    kv = float(rng.choice([0.4, 4.16, 11, 12]))
    r_ohm = rng.lognormal(0, 1, n) * (rng.random(n) > rng.choice([0, 0.25]))
    lines = [f"b{j}" for j in parent[1:]], [f"b{j}" for j in range(1, n + 1)]
    trial = Feeder.from_lines(*lines, r_ohm, r_ohm * rng.uniform(0.2, 2), kv=kv)
    scale = rng.uniform(0.03, 0.15) / max(
        np.abs(1 - squared_voltage(trial, base_kw + flat_kw, base_kvar)).max(), 1e-9
    )
    r_ohm, x_ohm = trial.r_ohm[1:] * scale, trial.x_ohm[1:] * scale
    trial = Feeder.from_lines(*lines, r_ohm, x_ohm, kv=kv)

    idle, flat = (np.sqrt(squared_voltage(trial, kw, base_kvar).min()) for kw in (base_kw, base_kw + flat_kw))
    v_min_pu = flat + (idle - flat) * rng.uniform(-0.1, 1.03) ** (1 if rng.random() < 0.5 else 2) - 1e-6
    limit_kw = np.full(n, np.inf)
    if rng.random() < 0.3:
        base_flow, flat_flow = ((paths(parent).T @ kw).max(1)[1:] for kw in (base_kw, base_kw + flat_kw))
        tight = base_flow + (flat_flow - base_flow) * rng.uniform(0.75, 1.1, n)
        export = -(paths(parent).T @ base_kw).min(1)[1:]  # the reference solver has limits of one side only
        limit_kw = np.where(rng.random(n) < 0.25, np.maximum(tight, export).clip(0) + 0.01, np.inf)
    return Scenario(
        Feeder.from_lines(*lines, r_ohm, x_ohm, kv=kv, v_min_pu=v_min_pu, limit_kw=limit_kw),
        Fleet.from_arrays([f"b{j}" for j in node], max_kw, energy_kwh, cap, efficiency=0.9),
        horizon,
        base_kw,
        base_kvar,
        Settings(rho=float(rng.choice([0, 0, 0.01, 1, 1, 30, 1000, 1e5]))),
        name=f"random-{seed}",
    )


class Central:
    """Clarabel on a scenario. The variables are the rates, each node's flows and drops, and one spare."""

    def __init__(self, scenario):
        self.scenario = scenario
        feeder, fleet = scenario.feeder, scenario.fleet
        cars, slots = fleet.cap.shape
        nodes, every_slot = feeder.n + 1, sparse.eye(slots)
        self.rates, cells = cars * slots, nodes * slots
        self.unit_kw = fleet.max_kw.sum()

        def place(rates=None, flows=None, drops=None):
            rows = next(block.shape[0] for block in (rates, flows, drops) if block is not None)
            widths = self.rates, cells, cells, 1
            blocks = zip((rates, flows, drops, None), widths, strict=True)
            return sparse.hstack([sparse.csr_matrix((rows, w)) if b is None else b for b, w in blocks], "csr")

        incidence = sparse.kron(np.linalg.inv(paths(feeder.parent)[1:, 1:]).round(), every_slot)
        incidence = sparse.block_diag([every_slot, incidence])
        where = np.equal.outer(np.arange(nodes), scenario.node) * fleet.max_kw / self.unit_kw
        where[0] = fleet.max_kw / self.unit_kw  # the source's flow is the total
        ohm = sparse.diags(np.repeat(feeder.r_ohm * 2 * self.unit_kw / (1000 * feeder.kv**2), slots))
        self.network = sparse.vstack(
            [place(-sparse.kron(where, every_slot), incidence.T), place(None, -ohm, incidence)]
        )
        self.energy = place(sparse.kron(sparse.eye(cars), np.ones((1, slots))))
        self.need = fleet.energy_kwh / (fleet.efficiency * fleet.max_kw * scenario.horizon.slot_hours)
        self.need = np.minimum(self.need, fleet.cap.sum(1, dtype=float))
        self.box = place(sparse.vstack([sparse.eye(self.rates), -sparse.eye(self.rates)]))
        self.drops = place(drops=sparse.eye(cells))
        self.headroom = (
            squared_voltage(feeder, scenario.base_kw, scenario.base_kvar) - feeder.v_min_pu**2
        ).ravel()
        line_room = (
            feeder.limit_kw[:, None] - paths(feeder.parent).T @ scenario.base_kw
        ).ravel() / self.unit_kw
        self.flows = place(flows=sparse.eye(cells))[np.isfinite(line_room)]
        self.line_room = line_room[np.isfinite(line_room)]
        self.size = self.drops.shape[1]

    def _minimise(self, quadratic, linear, drops, room, *, at_most_need=False):
        """The minimiser, or `None` where there is none."""
        cap = self.scenario.fleet.cap.ravel()
        matrix = sparse.vstack([self.network, self.energy, self.box, drops, self.flows], "csc")
        bounds = np.r_[np.zeros(self.network.shape[0]), self.need, cap, 0 * cap, room, self.line_room]
        equations = self.network.shape[0] + (0 if at_most_need else len(self.need))
        cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(bounds) - equations)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        hessian = sparse.diags(quadratic + np.zeros(self.size), format="csc")
        solution = clarabel.DefaultSolver(hessian, linear, matrix, bounds, cones, settings).solve()
        if solution.status == clarabel.SolverStatus.MaxIterations:  # it can stall where there is no answer
            limits = matrix[equations:], bounds[equations:], matrix[:equations], bounds[:equations]
            assert "infeasible" in linprog(0 * linear, *limits, bounds=(None, None)).message
            return None
        if "PrimalInfeasible" in str(solution.status):
            return None
        assert "Solved" in str(solution.status), solution.status
        return np.array(solution.x)

    def objective_kw2(self):
        """The optimum, or `None` if no schedule meets the limits."""
        base, rho = self.scenario.base_kw.sum(0), self.scenario.settings.rho
        total = np.s_[self.rates : self.rates + len(base)]
        quadratic, linear = np.zeros((2, self.size))
        quadratic[: self.rates], quadratic[total], quadratic[-1] = rho / self.unit_kw**2, 1, 1
        linear[total] = base / self.unit_kw
        x = self._minimise(quadratic, linear, self.drops, self.headroom)
        if x is None:
            return None
        return (np.sum((base + self.unit_kw * x[total]) ** 2) + rho * np.sum(x[: self.rates] ** 2)) / 2

    def best_voltage_pu(self):
        """The highest that the lowest voltage can be, or `None` if the line limits alone cannot be met."""
        last = np.eye(1, self.size, self.size - 1)
        eased = self.drops - sparse.kron(np.ones((len(self.headroom), 1)), last)
        x = self._minimise(0, last[0], eased, self.headroom)
        return None if x is None else np.sqrt(self.scenario.feeder.v_min_pu**2 - x[-1])

    def most_energy_kwh(self):
        """The most that the batteries can gain within the limits."""
        fleet, horizon = self.scenario.fleet, self.scenario.horizon
        kwh = np.zeros(self.size)
        kwh[: self.rates] = np.repeat(fleet.max_kw * fleet.efficiency * horizon.slot_hours, horizon.slots)
        return kwh @ self._minimise(0, -kwh, self.drops, np.maximum(self.headroom, 0), at_most_need=True)
