"""A mosaik simulator with a coordinator and chargers. Start one of it for each side of the link."""

from math import ceil
from typing import TYPE_CHECKING, Any

from spmds_py.embed.charger import Charger
from spmds_py.embed.coordinator import Coordinator
from spmds_py.embed.messages import Prices, Upload
from spmds_py.errors import InputError, import_extra
from spmds_py.model import Scenario
from spmds_py.model.checks import whole
from spmds_py.readers import load

if TYPE_CHECKING:
    import mosaik_api_v3
else:
    mosaik_api_v3 = import_extra("mosaik_api_v3", "mosaik")

_COORDINATOR = "Coordinator"
_MODELS = {
    _COORDINATOR: {
        "public": True,
        "params": ["scenario", "options", "round_steps"],
        "attrs": ["round", "summary"],
        "trigger": [],
        "non-persistent": [],
    },
    "Port": {
        "public": False,
        "params": [],
        "attrs": ["prices", "upload"],
        "trigger": ["upload"],
        "non-persistent": ["prices"],
    },
    "Charger": {
        "public": True,
        "params": [],
        "attrs": ["prices", "upload", "kw", "schedule_kw"],
        "trigger": ["prices"],
        "non-persistent": ["upload"],
    },
}


class _CoordinatorModel:
    """Opens a round every `round_steps` steps, with the uploads that have come by then."""

    def __init__(
        self, scenario: Scenario | str, options: dict[str, Any] | None = None, round_steps: int = 1
    ) -> None:
        self.scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        self._coordinator = Coordinator(self.scenario, **options or {})
        self._round_steps, self._due = whole("round_steps", round_steps, 1, 10**9), 0
        self.outputs: dict[str, dict[str, Any]] = {}

    def entity(self) -> dict[str, Any]:
        fleet = self.scenario.fleet
        ports = [
            {"eid": f"Port-{name}", "type": "Port", "extra_info": {"id": name, "bus": bus}}
            for name, bus in zip(fleet.ids, fleet.buses, strict=True)
        ]
        return {"eid": _COORDINATOR, "type": _COORDINATOR, "children": ports}

    def step(self, time: int, inputs: dict[str, Any]) -> int | None:
        coordinator = self._coordinator
        for attributes in inputs.values():
            for upload in _messages(attributes, "upload"):
                coordinator.receive(Upload(**upload))
        self.outputs = {}
        if time >= self._due:
            self._due = time + self._round_steps
            self.outputs = {f"Port-{p.charger}": {"prices": p.to_dict()} for p in coordinator.next_round()}
        result = coordinator.result
        self.outputs[_COORDINATOR] = {"round": coordinator.round, "summary": result and result.summary()}
        return None if result else self._due


class _ChargerModel:
    """Answers each message at once, and draws by its schedule. Time 0 is the horizon's start."""

    def __init__(self, seconds_a_step: float) -> None:
        self._charger, self._seconds_a_step = Charger(), seconds_a_step
        self._steps_a_slot = 1.0
        self.outputs: dict[str, Any] = {}

    def step(self, time: int, attributes: dict[str, Any]) -> int | None:
        self.outputs = {}
        for message in _messages(attributes, "prices"):
            prices = Prices(**message)
            self.outputs["upload"] = self._charger.receive(prices).to_dict()
            self._steps_a_slot = 60 * prices.slot_minutes / self._seconds_a_step
        schedule_kw, slot = self._charger.schedule_kw.tolist(), int(time / self._steps_a_slot + 1e-9)
        running = slot < len(schedule_kw)
        self.outputs |= {"schedule_kw": schedule_kw, "kw": schedule_kw[slot] if running else 0.0}
        return max(ceil((slot + 1) * self._steps_a_slot - 1e-6), time + 1) if running else None


def _messages(attributes: dict[str, Any], name: str) -> list[dict[str, Any]]:
    return [message for message in attributes.get(name, {}).values() if message is not None]


class SpmdsSimulator(mosaik_api_v3.Simulator):
    """Holds one `Coordinator`, whose children are a `Port` for each car, or any number of `Charger`s."""

    def __init__(self) -> None:
        super().__init__({"type": "hybrid", "models": _MODELS})
        self._seconds_a_step = 1.0
        self._coordinator: _CoordinatorModel | None = None
        self._chargers: dict[str, _ChargerModel] = {}

    def init(self, sid: str, time_resolution: float = 1.0, **_: Any) -> Any:
        self._seconds_a_step = time_resolution
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[Any]:
        if self._coordinator or (model == _COORDINATOR and (num > 1 or self._chargers)):
            raise InputError("a Coordinator needs a simulator to itself: call world.start again")
        if model == _COORDINATOR:
            self._coordinator = _CoordinatorModel(**model_params)
            return [self._coordinator.entity()]
        names = [f"Charger-{len(self._chargers) + i}" for i in range(num)]
        self._chargers |= {name: _ChargerModel(self._seconds_a_step) for name in names}
        return [{"eid": name, "type": model} for name in names]

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int | None:
        if self._coordinator:
            return self._coordinator.step(time, inputs)
        due = [charger.step(time, inputs.get(name, {})) for name, charger in self._chargers.items()]
        return min(filter(None, due), default=None)

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        held = (
            self._coordinator.outputs
            if self._coordinator
            else {n: c.outputs for n, c in self._chargers.items()}
        )
        return {
            name: {attribute: value for attribute, value in held[name].items() if attribute in wanted}
            for name, wanted in outputs.items()
            if name in held
        }


if __name__ == "__main__":
    raise SystemExit(mosaik_api_v3.start_simulation(SpmdsSimulator()))
