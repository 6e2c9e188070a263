import numpy as np
import pytest

from spmds_core import Status, fleet
from spmds_core.compiler.lanes import WIDTH
from spmds_py.engine.chargers.host import HostFleet
from spmds_py.engine.chargers.sessions import Sessions
from spmds_py.engine.memory import aligned
from spmds_py.engine.protocol import Broadcast, Step
from tests.core.charger.reference import schedule, send, singles, started

NODES = 9


def random_sessions(rng, count, slots):
    cap = singles(np.where(rng.random((count, slots)) < 0.8, rng.random((count, slots)) < 0.8, rng.random()))
    need = cap.sum(1, dtype=float) * rng.choice([0, 1e-6, 0.1, 0.3, 0.5, 0.9, 1], count)
    return Sessions(
        NODES, rng.integers(NODES, size=count, dtype=np.int32), rng.uniform(3, 22, count), need, cap, 0.5
    )


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(
    ("count", "slots", "rows", "scale", "tau"),
    [
        (3000, 52, 4, 1, 0.98),
        (37, 52, 31, 0.01, 1.0),
        (1, 1, 0, 1, 1.0),
        (70, 7, 3, 1e6, 0.9),
        (33, 130, 0, 30, 1.0),
    ],
)
def test_fleet_gives_the_one_charger_bits(threads, count, slots, rows, scale, tau):
    rng = np.random.default_rng(count)
    s, alpha = random_sessions(rng, count, slots), singles(rng.uniform(0.01, 0.1, count))
    chargers = HostFleet(s, threads)
    states = [started(s.cap[i], s.need[i], s.max_kw[i], s.rho, alpha[i], tau) for i in range(count)]
    for turn in range(6):
        load = singles(scale * rng.normal(size=(NODES if turn % 2 else 1, slots)))
        if turn == 3:
            load[2, 0] = np.nan  # only the chargers at that node refuse it
        coefficients, values = singles(rng.random((NODES, rows))), singles(scale * rng.random((rows, slots)))
        message, listening = (
            Broadcast(load, values, coefficients, Step(alpha=alpha, tau=tau), 0, 0),
            rng.random(count) < 0.8,
        )
        wanted = [
            send(state, message.load_at(node), coefficients[node], values) if hears else Status.NOT_READY
            for state, node, hears in zip(states, s.node, listening, strict=True)
        ]
        assert chargers.update(message, listening).tolist() == wanted
        assert chargers.rates().tobytes() == b"".join(schedule(state, slots).tobytes() for state in states)


def test_node_load_is_the_sum_of_its_chargers():
    s = random_sessions(np.random.default_rng(3), 50, 21)
    chargers = HostFleet(s)
    wanted = np.zeros((NODES, 21))
    np.add.at(wanted, s.node, singles(s.max_kw).astype(float)[:, None] * chargers.rates())
    assert chargers.node_kw().tobytes() == s.node_kw(chargers.rates()).tobytes() == wanted.tobytes()


@pytest.mark.parametrize("slots", [1, 5, 52])
def test_fleet_writes_only_its_blocks_and_scratch(slots):
    blocks, scratch = aligned((3, fleet.block_words(slots), WIDTH)), aligned((slots + 2 + 2, WIDTH))
    status, lanes = np.full(3 * WIDTH, 99, np.uint8), np.zeros(WIDTH, np.int32)
    blocks[:], scratch[:], ones = -7, -7, np.ones(WIDTH, np.float32)
    own, load, rows = blocks[1:2], singles(np.arange(slots)[None]), singles(np.ones((2, slots)))
    fleet.init_fleet(own, lanes, rows, ones / 2, ones, 0.0)
    fleet.set_fleet_step(own, ones, 0.98, scratch[1:-1])
    fleet.update_fleet(
        own,
        lanes,
        load,
        singles([[1, 2]]),
        rows,
        ones > 0,
        status[WIDTH:-WIDTH],
        np.zeros(1, np.int64),
        scratch[1:-1],
    )
    assert (blocks[::2] == -7).all()
    assert (scratch[[0, -1]] == -7).all()
    assert status.tolist() == [99] * WIDTH + [Status.OK] * WIDTH + [99] * WIDTH
