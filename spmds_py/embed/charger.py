"""One charger, as an object that answers messages."""

import numpy as np

import spmds_core as kernel
from spmds_core import SCHEDULE, Status
from spmds_py.errors import InputError
from spmds_py.model.checks import Floats

from .messages import Prices, Upload


class Charger:
    """Runs the one-charger kernel. It learns its session from the first `Prices` that reach it."""

    def __init__(self) -> None:
        self._state = np.zeros(0, np.float32)
        self._last: tuple[Prices, Upload] | None = None

    def receive(self, prices: Prices) -> Upload:
        """Update the schedule. A repeated or overtaken message changes nothing, and gets the last answer."""
        if self._last is None or prices.run != self._last[0].run:
            self._start(prices)
        elif prices.round <= self._last[0].round:
            return self._last[1]
        elif prices.first_round != self._last[0].first_round:
            self._start(prices)

        state, load, weights = self._state, prices.load, prices.coefficients
        status = kernel.set_step(state, float(prices.alpha), float(prices.tau)) or kernel.update(
            state, load.size, load, weights.size, weights, prices.rows.ravel()
        )
        rates = state[SCHEDULE : SCHEDULE + prices.cap.size].copy()
        self._last = prices, Upload(prices.charger, prices.run, prices.round, status, rates)
        return self._last[1]

    def _start(self, prices: Prices) -> None:
        cap, session = prices.cap, map(float, (prices.need, prices.max_kw, prices.rho))
        state = np.zeros(kernel.state_words(cap.size), np.float32)
        if status := kernel.init(state, state.size, cap.size, cap, *session):
            raise InputError(f"charger {prices.charger!r} refused its session: {Status(status).name}")
        self._state = state

    @property
    def schedule_kw(self) -> Floats:
        """The power to draw in each slot. Empty until the first message."""
        if self._last is None:
            return np.zeros(0)
        prices, upload = self._last
        return prices.max_kw * upload.rates[: prices.slots].astype(np.float64)
