"""Many agents in one loop, for simulation. Each is a row of `agents`, and runs the code that a chip runs.

`who` lists rows. Every other array has a value for each of those, in the same order. Nothing is checked here.
"""

from typing import Any

from numba import float32, int32

from .charger.agent import agent_meter, agent_pilot, agent_receive, agent_send
from .compiler.jit import compiled, inlined
from .compiler.memory import at


@inlined
def _row(table: Any, index: int) -> Any:
    return at(table, index * table.shape[1])


@compiled
def meter_all(agents: Any, who: Any, results: Any, kwh: Any, kw: Any) -> None:
    for i in range(len(who)):
        results[i] = agent_meter(_row(agents, who[i]), float32(kwh[i]), float32(kw[i]))


@compiled
def pilot_all(agents: Any, who: Any, results: Any, now: Any) -> None:
    for i in range(len(who)):
        results[i] = agent_pilot(_row(agents, who[i]), int32(now[i]))


@compiled
def receive_all(agents: Any, who: Any, results: Any, now: Any, data: Any) -> None:
    """They all hear the same bytes."""
    for i in range(len(who)):
        results[i] = agent_receive(_row(agents, who[i]), int32(now[i]), at(data, 0), int32(len(data)))


@compiled
def send_all(agents: Any, who: Any, results: Any, now: Any, out: Any) -> None:
    """Each writes to its own row of `out`."""
    for i in range(len(who)):
        results[i] = agent_send(_row(agents, who[i]), int32(now[i]), _row(out, i), int32(out.shape[1]))
