"""Workers of a Dask cluster. They need spmds, but none of the scenarios' files."""

import logging
import warnings
from collections.abc import Generator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from spmds_core import __version__
from spmds_py.errors import InputError, import_extra
from spmds_py.model import Scenario
from spmds_py.solving.compare import Row

from .grid import Point
from .point import failure, run_point

_CONNECT_SECONDS = 10


def _hold(scenario: Scenario) -> Scenario:
    return scenario


def run_on_cluster(
    scenarios: Mapping[str, Scenario], points: Mapping[str, Point], address: str
) -> Generator[tuple[str, Row]]:
    """Yields each point's key and figures as it ends. Dask hands a dead worker's points to others."""
    distributed = import_extra("distributed", "dask")
    # It logs a traceback for each connection that breaks. The errors below say that in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach a Dask scheduler at {address!r}: {error}") from None

    with client:
        # As a task's result, and not scattered, a scenario outlives the workers that hold it.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            needed = dict.fromkeys(point.scenario for point in points.values())
            held = {name: client.submit(_hold, scenarios[name], pure=False) for name in needed}

        def submit(key: str) -> Any:
            point = points[key]
            return client.submit(run_point, held[point.scenario], point, __version__, pure=False)

        def outcome(future: Any) -> Row:
            try:
                return future.result()
            except (CancelledError, distributed.comm.CommClosedError):
                raise InputError(
                    f"lost the Dask scheduler at {address!r}; run this again to resume"
                ) from None
            except distributed.KilledWorker:
                return failure("every worker that ran it died")
            except Exception as error:  # such as a worker without spmds
                return failure(f"{type(error).__name__}: {error}")

        keys, suspects = {submit(key): key for key in points}, []
        for future in distributed.as_completed(keys, loop=client.loop):
            if future.status == "error" and isinstance(future.exception(), distributed.KilledWorker):
                suspects.append(keys[future])
            else:
                yield keys[future], outcome(future)
        for key in suspects:  # Dask also blames the points that only shared a worker, so try each alone
            yield key, outcome(submit(key))
