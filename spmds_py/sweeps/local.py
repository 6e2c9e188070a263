"""Workers on this computer. Each has one point at a time, so a death is laid at the right point."""

import multiprocessing
import signal
from collections import Counter, deque
from collections.abc import Generator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from threadpoolctl import threadpool_limits

from spmds_py.model import Scenario
from spmds_py.solving.compare import Row

from .grid import Point
from .point import failure, run_point

_TRIES = 3


def _serve(pipe: Connection) -> None:
    with suppress(EOFError, OSError):  # the sweep is over, or was killed
        while True:
            pipe.send(run_point(*pipe.recv()))


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy locks that other threads hold
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        # Ctrl-C reaches every process of the terminal. A worker is born deaf to it, and the sweep stops it.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        far_end.close()

    def stop(self) -> int | None:
        """Returns its exit code."""
        self._process.kill()
        self._process.join()
        self.pipe.close()
        return self._process.exitcode


def run_here(scenarios: Mapping[str, Scenario], points: Mapping[str, Point]) -> Generator[tuple[str, Row]]:
    """In this process, one point after another."""
    with threadpool_limits(1):  # gives the caller its threads back
        yield from ((key, run_point(scenarios[point.scenario], point)) for key, point in points.items())


def run_locally(
    scenarios: Mapping[str, Scenario], points: Mapping[str, Point], jobs: int
) -> Generator[tuple[str, Row]]:
    """Yields each point's key and figures as it ends. A point whose worker dies is given to a new one."""
    waiting, deaths = deque(points), Counter[str]()
    workers: list[_Worker] = []
    busy: dict[_Worker, str] = {}
    try:
        while waiting or busy:
            while len(workers) < min(jobs, len(waiting) + len(busy)):
                workers.append(_Worker())
            for worker in workers:
                if waiting and worker not in busy:
                    key = busy[worker] = waiting.popleft()
                    with suppress(OSError):  # if it is dead, reading from it shows that
                        worker.pipe.send((scenarios[points[key].scenario], points[key]))
            ready = wait([worker.pipe for worker in busy])
            for worker in [worker for worker in busy if worker.pipe in ready]:
                key = busy.pop(worker)
                try:
                    row = worker.pipe.recv()
                except (EOFError, OSError):
                    workers.remove(worker)
                    row = failure(f"its worker died {_TRIES} times, last with exit code {worker.stop()}")
                    deaths[key] += 1
                    if deaths[key] < _TRIES:
                        waiting.append(key)
                        continue
                yield key, row
    finally:
        for worker in workers:
            worker.stop()
