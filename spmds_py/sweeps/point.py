"""What a worker does with one point."""

from dataclasses import replace

from threadpoolctl import threadpool_limits

from firmware_sim.errors import FirmwareError
from spmds_core import __version__
from spmds_py.errors import InputError
from spmds_py.model import Faults, Scenario
from spmds_py.profile.profiler import method_cost
from spmds_py.solving.compare import Row, measured

from .grid import HOST, Point, fingerprint

CHIP_FIGURES = ("fits", "ram_bytes", "stack_bytes", "flash_bytes", "instructions", "instructions_worst")
CHIP_ESTIMATES = {"cycles": "cycles_estimate", "milliseconds": "milliseconds_estimate"}

_counted: dict[tuple[str, str], Row] = {}


def failure(reason: str) -> Row:
    return {"status": "failed", "error": " ".join(reason.split())}


def run_point(scenario: Scenario, point: Point, version: str = __version__) -> Row:
    """The point's figures, or why there are none. `version` is that of the spmds that asks."""
    if version != __version__:
        return failure(f"the worker has spmds {__version__}, and the sweep was started with {version}")
    # A BLAS sum's last bits depend on its threads. This is never undone, as another point may be running.
    threadpool_limits(1)
    try:
        scenario = point.applied_to(scenario)
        _, row = measured(scenario, point.mcu if point.emulated else None)
        return row if point.mcu in (None, HOST) else row | _on_chip(scenario, str(point.mcu))
    except (InputError, FirmwareError) as error:
        return failure(str(error))
    except Exception as error:  # whatever befalls one point, the others must go on
        return failure(f"{type(error).__name__}: {error}")


def _on_chip(scenario: Scenario, mcu: str) -> Row:
    """One update's cost, as `spmds profile --mcu` counts it: over a perfect link, so once for all seeds."""
    key = fingerprint(replace(scenario, faults=Faults())), mcu
    if key not in _counted:
        cost = method_cost(scenario, mcu).flat()
        columns = {name: name for name in ("buffer_bytes", *CHIP_FIGURES)} | CHIP_ESTIMATES
        _counted[key] = {column: cost[name] for name, column in columns.items()}
    return _counted[key]
