"""From a bus as a table writes it to the feeder's node."""

import unicodedata

from spmds_py.errors import InputError
from spmds_py.model import Feeder
from spmds_py.model.checks import did_you_mean


def _folded(name: str) -> str:
    """A Mac may write an accent apart from its letter."""
    return unicodedata.normalize("NFC", name).casefold()


class BusFinder:
    """A feeder's nodes by name. Case may differ where that leaves no doubt, since OpenDSS drops it."""

    def __init__(self, feeder: Feeder) -> None:
        self._exact = feeder.node_of
        self._folded: dict[str, int | None] = {}

    def get(self, bus: str) -> int | None:
        if bus in self._exact:
            return self._exact[bus]
        if not self._folded:
            for name, node in self._exact.items():
                self._folded[_folded(name)] = None if _folded(name) in self._folded else node
        return self._folded.get(_folded(bus))

    def node(self, bus: str) -> int:
        if (node := self.get(bus)) is None:
            same = [name for name in self._exact if name.lstrip("0") == bus.removesuffix(".0").lstrip("0")]
            hint = (
                f"; did you mean {same[0]!r}?" if same else did_you_mean(bus, list(self._exact)[:20_000], 0.8)
            )
            raise InputError(f"unknown bus {bus!r}, which the feeder does not have{hint}")
        return node
