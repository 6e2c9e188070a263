"""The paper's dual update, on any `Network`. SPMDS, SPDS and RPDS differ only in its settings.

Group s keeps multipliers for its own subset of the rows, and ascends on its share of their excess:

    omega_s   = own_s / all_s            (1 where nothing draws: Remark 2)
    gradient  = own_s - omega_s room_s - nu lambda_s
    lambda_s <- clip(clip(tau lambda_s + beta_s gradient) / tau)

`own_s` is the effect of the group's load on its subset, and `all_s` that of everyone's. All agents are sent
`lambda_e`, the sum over the groups. With one group this is SPDS; with `tau = 1` and `nu > 0` too, RPDS.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spmds_py.grid.network import Network
from spmds_py.model.checks import Floats, shaped

from .grouping import Grouping


class MultiDual:
    """`values` is (groups, subset size, columns), and starts at zero."""

    def __init__(
        self,
        network: Network,
        grouping: Grouping,
        columns: int,
        beta: ArrayLike,
        tau: ArrayLike,
        nu: float,
        upper: float | None,
    ) -> None:
        groups, size = grouping.subsets.shape
        self.values = np.zeros((groups, size, columns))
        self.change = 0.0
        """How far the last step moved: the sum of the groups' 2-norms."""
        self.beta = shaped("solver beta (one a group)", beta, (groups,))
        self.tau = shaped("solver tau_dual (one a group)", tau, (groups,))
        self._network, self._grouping, self._nu, self._upper = network, grouping, nu, upper

    def coefficients(self, dtype: type = np.float64) -> NDArray[Any]:
        """(nodes, subset size): each node's effect on its group's subset, by which it weighs `lambda_e`."""
        table: NDArray[Any] = np.zeros((len(self._grouping.group), self.values.shape[1]), dtype)
        for number, subset in enumerate(self._grouping.subsets):
            members = self._grouping.group == number
            table[members] = self._network.rows(subset)[members]
        return table

    def ascend(
        self, load: Floats, room: Floats, longest: Floats | None = None, floor: Floats | None = None
    ) -> None:
        """`longest`, shaped like `room`, caps the step entry by entry. A `floor` makes some negative."""
        effect = self._network.apply(load)
        self.change = 0.0
        for number, subset in enumerate(self._grouping.subsets):
            last, own = self.values[number], effect[subset]
            omega: Floats | float = 1.0
            if len(self.values) > 1:
                everyone = own
                own = self._network.apply(load * (self._grouping.group == number)[:, None])[subset]
                omega = np.divide(own, everyone, out=np.ones_like(own), where=everyone != 0)
                if floor is not None:  # effects of both signs can cancel, and their ratio is then no share
                    omega = np.full_like(own, 1 / len(self.values))
                    own = omega * everyone
            # Shrinking, clipping and growing again comes to one longer step: the set is a box from zero.
            beta = self.beta[number] if longest is None else np.minimum(self.beta[number], longest[subset])
            step = beta / self.tau[number]
            new = np.clip(last + step * (own - omega * room[subset] - self._nu * last), 0, self._upper)
            if floor is not None:
                new -= np.clip(-last - step * (own - omega * floor[subset] - self._nu * last), 0, self._upper)
            self.change += float(np.linalg.norm(new - last))
            self.values[number] = new

    def combined(self) -> Floats:
        """`lambda_e`."""
        return self.values.sum(0)
