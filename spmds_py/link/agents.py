"""A site's agents, run on the host or as a chip's machine code, with the same bytes and currents."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim import Board
from spmds_core import Status, agents
from spmds_core.charger import agent
from spmds_core.charger.agent import MAX_ROWS
from spmds_core.charger.agent_state import RATES, agent_words
from spmds_py.errors import InputError
from spmds_py.model.checks import Singles

MOST_AGENTS = 0xFFFF
Rows = NDArray[np.intp]


class _HostAgents:
    """What `ChipAgents` does, on this computer."""

    def __init__(self, count: int, words: int, out_bytes: int) -> None:
        self.states, self.out = np.zeros((count, words), np.float32), np.zeros((count, out_bytes), np.uint8)

    def call(self, name: str, who: Rows, *arguments: Any) -> NDArray[np.int32]:
        results = np.empty(len(who), np.int32)
        if name in ("meter", "pilot"):
            getattr(agents, f"{name}_all")(self.states, who, results, *arguments)
        elif name == "send":
            agents.send_all(self.states, who, results, arguments[0], self.out)
        else:
            own = (self.out[0] if value is self.out else value for value in arguments)
            results[0] = getattr(agent, f"agent_{name}")(self.states[who.item()], *own)
        return results

    def receive(self, who: Rows, now: Any, data: NDArray[np.uint8]) -> None:
        agents.receive_all(self.states, who, np.empty(len(who), np.int32), now, data)


class Agents:
    """One agent for each value of `max_kw`, whose address is its index. Each is off until it is booted.

    `least`, `most` and `phases` are as in JOIN. `now` is a time in ms for all, or an array with every agent's
    own clock. `who` is an array of addresses, and `None` is everyone. `mcu` names a target or a board.
    """

    def __init__(
        self,
        slots: int,
        rows: int,
        max_kw: ArrayLike,
        least: ArrayLike = 60,
        most: ArrayLike = 320,
        phases: ArrayLike = 1,
        polled: bool = False,
        mcu: str | Board | None = None,
    ) -> None:
        self.max_kw = np.array(max_kw, float)
        self._ratings = (*np.broadcast_arrays(least, most, phases, max_kw)[:3], self.max_kw)
        self.count, self._words = len(self.max_kw), agent_words(slots, rows)
        if self.count > MOST_AGENTS:
            raise InputError(f"one link has addresses for {MOST_AGENTS:,} chargers, not {self.count:,}")
        if rows > MAX_ROWS:
            raise InputError(f"max_rows: an agent has room for at most {MAX_ROWS:,}, not {rows:,}")
        self._sizes, self._polled, self._all = (slots, rows), int(polled), np.arange(self.count)
        out_bytes = 2 * (32 + slots)  # the longest frame, with every byte escaped
        self.machine: Any
        if mcu is None:
            self.machine = _HostAgents(self.count, self._words, out_bytes)
        else:
            from firmware_sim.counting.agent_costs import agents_on
            from firmware_sim.targets import find_board

            self.machine = agents_on(find_board(mcu), self.count, slots, rows, out_bytes)

    def boot(self, address: int, nonce: int, restore: bool = False, now: int = 0) -> None:
        """Start one afresh. With `restore` it keeps its session, as from flash; `now` is its new clock."""
        out = self.machine.out
        saved = restore and self._call("save", address, out, out.shape[1]) == Status.OK
        least, most, phases, max_kw = (values[address].item() for values in self._ratings)
        self._check("init", address, self._words, *self._sizes, int(address), nonce % 2**32, self._polled)
        self._check("set_rating", address, int(least), int(most), int(phases), float(max_kw))
        if saved:
            self._check("restore", address, int(now), out[0, : agent.SAVED_BYTES].copy(), agent.SAVED_BYTES)

    def plug(self, address: int, now: int, stay_seconds: int, kwh: float) -> None:
        self._check("plug", address, int(now), int(stay_seconds), float(kwh))

    def book(self, address: int, cap: ArrayLike, kwh: float) -> None:
        caps = np.array(cap, np.float32)
        self._check("book", address, len(caps), caps, float(kwh))

    def unplug(self, address: int) -> None:
        self._check("unplug", address)

    def meter(self, kwh: ArrayLike, kw: ArrayLike) -> None:
        """Every agent's energy since its car plugged in, and its power now."""
        self.machine.call("meter", self._all, self._each(kwh, None, float), self._each(kw, None, float))

    def pilots(self, now: ArrayLike) -> NDArray[np.int32]:
        """Every agent's level."""
        return self.machine.call("pilot", self._all, self._each(now, None))

    def receive(self, now: ArrayLike, data: bytes, who: ArrayLike | None = None) -> None:
        rows = self._rows(who)
        self.machine.receive(rows, self._each(now, rows), np.frombuffer(data, np.uint8))

    def send(self, now: ArrayLike, who: ArrayLike | None = None) -> list[tuple[int, bytes]]:
        """Every frame that they have to send, with its sender."""
        rows, out, sent = self._rows(who), self.machine.out, []
        while len(rows):
            counts = self.machine.call("send", rows, self._each(now, rows), out, out.shape[1])
            senders = counts.nonzero()[0]
            rows = rows[senders]
            sent += [
                (row, out[i, : counts[i]].tobytes()) for row, i in zip(rows.tolist(), senders, strict=True)
            ]
        return sent

    def rates(self) -> Singles:
        """The schedules as they are held, (agents, slots). No controller can see these."""
        return self.machine.states[:, RATES : RATES + self._sizes[0]].copy()

    def _rows(self, who: ArrayLike | None) -> Rows:
        return self._all if who is None else np.atleast_1d(self._all[np.asarray(who, np.intp)])

    def _each(self, values: ArrayLike, rows: Rows | None, kind: type = np.int64) -> NDArray[Any]:
        rows = self._all if rows is None else rows
        given: NDArray[Any] = np.asarray(values, kind)
        return given[rows] if given.ndim else np.full(len(rows), given)

    def _call(self, name: str, address: int, *arguments: Any) -> int:
        return int(self.machine.call(name, self._rows([address]), *arguments)[0])

    def _check(self, name: str, address: int, *arguments: Any) -> None:
        if status := self._call(name, address, *arguments):
            raise InputError(f"charger {address + 1} refused {name.replace('_', ' ')}: {Status(status).name}")
