"""Decentralised EV charging control. The names in `__all__` are the public interface; see docs/api.md."""

from importlib import import_module
from typing import Any

# Each name is imported from its module on first use, so that a command loads only what it runs.
_EXPORTS = {
    "Charger": "embed.charger",
    "Coordinator": "embed.coordinator",
    "CoupledProblem": "general",
    "Faults": "model",
    "Feeder": "model",
    "Fleet": "model",
    "Horizon": "model",
    "InputError": "errors",
    "Pilot": "embed.pilot",
    "Prices": "embed.messages",
    "Result": "result",
    "RollingController": "embed.rolling",
    "Scenario": "model",
    "SetPoints": "embed.planner",
    "Settings": "model",
    "Upload": "embed.messages",
    "from_opendss": "readers",
    "from_pandapower": "readers",
    "load": "readers",
    "save": "outputs",
    "solve": "solver",
    "solve_coupled": "general",
    "theorem_2": "theorem",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_EXPORTS[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
