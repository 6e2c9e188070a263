"""A charging site as plain arrays, with float64 solvers and checks that share no code with the product.

Bus 0 is the source, and every other bus comes after its parent.
"""

from dataclasses import dataclass
from functools import cached_property
from time import perf_counter

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from spmds_py import Feeder, Fleet, Horizon, Scenario, Settings

V_MAX_PU = 1.1
"""A feeder's default."""


@dataclass(frozen=True, eq=False)
class Site:
    parent: np.ndarray
    ohm: np.ndarray
    kv: float
    base_kw: np.ndarray
    bus: np.ndarray
    max_kw: np.ndarray
    kwh: np.ndarray
    stay: np.ndarray
    """(cars, 2): when each comes and goes, in hours from the start."""
    limit_kw: np.ndarray
    v_min_pu: float = 0.5
    rho: float = 1.0
    hours: float = 0.25

    def scenario(self, price=None):
        names = [f"bus{j}" for j in range(len(self.parent))]
        lines = [names[j] for j in self.parent[1:]], names[1:], self.ohm[1:]
        feeder = Feeder.from_lines(*lines, kv=self.kv, v_min_pu=self.v_min_pu, limit_kw=self.limit_kw[1:])
        fleet = Fleet.from_arrays([names[j] for j in self.bus], self.max_kw, self.kwh, self.cap)
        horizon = Horizon("17:00", self.base_kw.shape[1], 60 * self.hours)
        return Scenario(feeder, fleet, horizon, self.base_kw, 0, Settings(rho=self.rho), price=price)

    @cached_property
    def cap(self):
        edges = self.hours * np.arange(self.base_kw.shape[1] + 1)
        return np.diff(np.clip(edges, self.stay[:, :1], self.stay[:, 1:])) / self.hours

    @cached_property
    def below(self):
        """Entry (j, i) is 1 if bus i draws through the line into bus j. Row 0 sums every bus."""
        pairs = []
        for bus in range(len(self.parent)):
            line = bus
            while line:
                pairs.append((line, bus))
                line = self.parent[line]
            pairs.append((0, bus))
        return sparse.csr_array((np.ones(len(pairs)), tuple(zip(*pairs, strict=True))))

    @property
    def mean_kw(self):
        return self.kwh.sum() / self.hours / self.base_kw.shape[1]

    def flows(self, schedule_kw=0.0):
        kw = self.base_kw.copy()
        np.add.at(kw, self.bus, schedule_kw)
        return self.below @ kw

    def squared_voltage(self, schedule_kw=0.0):
        return 1 - self.below.T @ (self.ohm[:, None] * self.flows(schedule_kw)) / (500 * self.kv**2)

    def overrun(self, schedule_kw):
        """The most that a limit is passed by: a voltage in per unit, or a line as a share of its limit."""
        pu = np.sqrt(np.maximum(self.squared_voltage(schedule_kw), 0))
        loading = np.abs(self.flows(schedule_kw)) / self.limit_kw[:, None]
        return max(self.v_min_pu - pu.min(), pu.max() - V_MAX_PU, loading.max() - 1)

    def objective(self, schedule_kw):
        wear = self.rho * np.square(schedule_kw / self.max_kw[:, None]).sum()
        return (np.square(self.flows(schedule_kw)[0]).sum() + wear) / 2

    @cached_property
    def program(self):
        return Program(self)

    def optimum(self, solver="piqp", tolerance=1e-9):
        """The flattest schedule in kW, or `None` if the solver finds none."""
        return self.program.flattest(solver, tolerance)[0]

    def most_energy_kwh(self):
        program = self.program
        drawn = program.lp(-program.on_rates(self.max_kw[:, None] * self.hours), at_most=True)
        return -drawn.fun

    def least_cost(self, price):
        return self.program.lp(self.program.on_rates(np.outer(self.max_kw * self.hours, price))).fun

    def edge(self, kind):
        """The highest `v_min_pu` that can be met, or the least factor on every line's limit."""
        program, cells = self.program, self.base_kw.size
        if kind == "voltage":
            first, give = program.rates + cells, np.full(cells, 1 / program.unit_drop)
        else:
            first, give = program.rates, np.repeat(self.limit_kw, self.base_kw.shape[1]) / program.unit_kw
        eased = program.least_easing(first + np.flatnonzero(np.isfinite(give)), give[np.isfinite(give)])
        return np.sqrt(self.v_min_pu**2 - eased) if kind == "voltage" else 1 + eased


class Program:
    """The variables are the rates of plugged-in cars, then each bus's charging flow and drop, by slot."""

    def __init__(self, site):
        self.site, (buses, slots) = site, site.base_kw.shape
        self.cells = car, slot = np.nonzero(site.cap)
        self.rates, self.unit_kw, every_slot = len(car), site.mean_kw, sparse.eye_array(slots)
        per_kw = site.ohm / (500 * site.kv**2)
        self.unit_drop = max((site.below.T @ per_kw).max() * self.unit_kw, 1e-6)
        each = np.arange(self.rates)
        feeds = sparse.coo_array((np.ones(buses - 1), (site.parent[1:], range(1, buses))), (buses, buses))
        balance = sparse.kron(sparse.eye_array(buses) - feeds, every_slot)
        place = site.max_kw[car] / self.unit_kw, (site.bus[car] * slots + slot, each)
        ohm = sparse.kron(sparse.diags_array(per_kw * self.unit_kw / self.unit_drop), every_slot)
        blocks = [
            [sparse.coo_array((np.ones(self.rates), (car, each)), (len(site.bus), self.rates)), None, None],
            [-sparse.coo_array(place, (buses * slots, self.rates)), balance, None],
            [None, -ohm, balance.T],
        ]
        self.a = sparse.block_array(blocks, format="csr")
        self.a.eliminate_zeros()
        self.b = np.r_[site.kwh / site.max_kw / site.hours, np.zeros(2 * buses * slots)]
        flow = (site.limit_kw[:, None] - site.flows()) / self.unit_kw
        drop = (site.squared_voltage() - site.v_min_pu**2) / self.unit_drop
        absorb = (site.squared_voltage().ravel() - V_MAX_PU**2) / self.unit_drop
        self.low = np.r_[
            np.zeros(self.rates), np.full(flow.size, -np.inf), np.where(absorb > 0, absorb, -np.inf)
        ]
        self.high = np.r_[site.cap[self.cells], flow.ravel(), drop.ravel()]

    def on_rates(self, values):
        spread = np.broadcast_to(values, self.site.cap.shape)[self.cells]
        return np.r_[spread, np.zeros(len(self.low) - self.rates)]

    def lp(self, cost, at_most=False):
        """By HiGHS. With `at_most`, cars may go short, need not absorb, and may not add to a broken limit."""
        short = len(self.site.bus) if at_most else 0
        bounds = np.c_[self.low, self.high]
        if at_most:
            bounds = np.c_[np.minimum(self.low, 0), np.maximum(self.high, 0)]
        return linprog(cost, self.a[:short], self.b[:short], self.a[short:], self.b[short:], bounds)

    def least_easing(self, variables, give):
        size, bounds = len(self.low), np.c_[np.r_[self.low, -np.inf], np.r_[self.high, np.inf]]
        bounds[variables, 1] = np.inf
        rows = sparse.hstack([sparse.eye_array(size, format="csr")[variables], -give[:, None]])
        equations = sparse.hstack([self.a, np.zeros((len(self.b), 1))])
        return linprog(
            np.eye(1, size + 1, size)[0], rows, self.high[variables], equations, self.b, bounds
        ).fun

    def flattest(self, solver, tolerance, iterations=80):
        """The schedule in kW or `None`, and the seconds that the solver took to set up and solve."""
        site, base = self.site, self.site.base_kw.sum(0)
        rest = np.zeros(len(self.low) - self.rates - len(base))
        curve = np.r_[np.full(self.rates, site.rho / self.unit_kw**2), np.ones(len(base)), rest]
        slope = np.r_[np.zeros(self.rates), (base - base.mean()) / self.unit_kw, rest]
        run = {"piqp": self._piqp, "clarabel": self._clarabel}[solver]
        x, seconds = run(sparse.csc_matrix(sparse.diags_array(curve)), slope, tolerance, iterations)
        if x is None:
            return None, seconds
        rates = np.zeros_like(site.cap)
        rates[self.cells] = np.clip(x[: self.rates], 0, site.cap[self.cells])
        return rates * site.max_kw[:, None], seconds

    def _piqp(self, curve, slope, tolerance, iterations):
        import piqp

        solver, a = piqp.SparseSolver(), sparse.csc_matrix(self.a)
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
        solver.settings.max_iter, started = iterations, perf_counter()
        solver.setup(curve, slope, a, self.b, x_l=self.low, x_u=self.high)
        solved = solver.solve() == piqp.PIQP_SOLVED
        return np.array(solver.result.x) if solved else None, perf_counter() - started

    def _clarabel(self, curve, slope, tolerance, iterations):
        import clarabel

        unit, capped = sparse.eye_array(len(self.low), format="csr"), np.flatnonzero(np.isfinite(self.high))
        floored = np.flatnonzero(np.isfinite(self.low))
        a = sparse.csc_matrix(sparse.vstack([self.a, -unit[floored], unit[capped]]))
        b = np.r_[self.b, -self.low[floored], self.high[capped]]
        cones = [clarabel.ZeroConeT(len(self.b)), clarabel.NonnegativeConeT(len(b) - len(self.b))]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"
        settings.max_iter = iterations
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
        started = perf_counter()
        found = clarabel.DefaultSolver(curve, slope, a, b, cones, settings).solve()
        return np.array(found.x) if "Solved" in str(found.status) else None, perf_counter() - started
