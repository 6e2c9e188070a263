"""A mosaik simulator with a coordinator and chargers. Start one of it for each side of the link."""

from math import ceil
from typing import TYPE_CHECKING, Any

from spmds_py.embed.charger import Charger
from spmds_py.embed.coordinator import Coordinator
from spmds_py.embed.messages import Prices, Upload
from spmds_py.errors import InputError, import_extra
from spmds_py.field.following import Follower
from spmds_py.field.pilot import Pilot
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
        "params": ["scenario", "options", "round_steps", "pilot"],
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
        "attrs": ["prices", "upload", "amps", "kw", "schedule_kw"],
        "trigger": ["prices"],
        "non-persistent": ["upload"],
    },
}


def _slot_at(time: int, steps_a_slot: float) -> int:
    return int(time / steps_a_slot + 1e-9)


def _next_edge(time: int, steps_a_slot: float) -> int:
    """The first step of a later slot."""
    return max(ceil((_slot_at(time, steps_a_slot) + 1) * steps_a_slot - 1e-6), time + 1)


class _CoordinatorModel:
    """Opens a round every `round_steps` steps, with the uploads that have come by then.

    The horizon does not wait for the rounds. A schedule in mid-run may pass a limit, and the final one may
    count on slots that are over. So the chargers draw by grants, which are made once a slot. With no `pilot`,
    the grants stop if the rounds end within the first slot.
    """

    def __init__(
        self,
        seconds_a_step: float,
        scenario: Scenario | str,
        options: dict[str, Any] | None = None,
        round_steps: int = 1,
        pilot: dict[str, Any] | None = None,
    ) -> None:
        self.scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        self._coordinator = Coordinator(self.scenario, **options or {})
        self._round_steps, self._due = whole("round_steps", round_steps, 1, 10**9), 0
        self._minutes_a_step, self._pilot = seconds_a_step / 60, None if pilot is None else Pilot(**pilot)
        self._follower = Follower(self.scenario, self._pilot)
        self._grants: dict[str, tuple[float, float]] | None = {}
        self._grants_end: int | None = 0
        self._sent: list[Prices] = []
        self._summary: dict[str, Any] | None = None
        self.outputs: dict[str, dict[str, Any]] = {}

    def entity(self) -> dict[str, Any]:
        fleet = self.scenario.fleet
        ports = [
            {"eid": f"Port-{name}", "type": "Port", "extra_info": {"id": name, "bus": bus}}
            for name, bus in zip(fleet.ids, fleet.buses, strict=True)
        ]
        return {"eid": _COORDINATOR, "type": _COORDINATOR, "children": ports}

    def step(self, time: int, inputs: dict[str, Any]) -> int | None:
        coordinator, sending = self._coordinator, False
        for attributes in inputs.values():
            for upload in (Upload(**message) for message in _messages(attributes, "upload")):
                if coordinator.receive(upload):
                    self._follower.plan(upload.charger, upload.rates)
        if time >= self._due and not coordinator.result:
            self._due, sending = time + self._round_steps, True
            self._sent = (
                coordinator.next_round() or self._sent
            )  # a charger takes a repeat for its grant alone
            if result := coordinator.result:
                self._summary = result.summary()
                if not self._pilot and time * self._minutes_a_step < self.scenario.horizon.slot_minutes:
                    self._grants = self._grants_end = None
        if self._grants_end is not None and time >= self._grants_end:
            self._grant(time)
            sending = True

        self.outputs = {_COORDINATOR: {"round": coordinator.round, "summary": self._summary}}
        for prices in self._sent if sending else ():
            grant = None if self._grants is None else self._grants.get(prices.charger, (0.0, 0.0))
            self.outputs[f"Port-{prices.charger}"] = {"prices": prices.to_dict() | {"grant": grant}}
        return min(filter(None, [self._grants_end, None if coordinator.result else self._due]), default=None)

    def _grant(self, time: int) -> None:
        horizon, minutes = self.scenario.horizon, self._minutes_a_step
        if _slot_at(time, steps_a_slot := horizon.slot_minutes / minutes) >= horizon.slots:
            self._grants, self._grants_end = {}, None
            return
        self._grants_end = _next_edge(time, steps_a_slot)
        points = self._follower.grant(time * minutes, self._grants_end * minutes)
        self._grants = {name: (points.amps[name], kw) for name, kw in points.kw.items()}
        if self._summary and (short := self._follower.shortfall_kwh):
            unmet = list(dict.fromkeys([*self._summary["unmet"], "energy"]))
            self._summary = self._summary | {"shortfall_kwh": short, "limits_met": False, "unmet": unmet}


class _ChargerModel:
    """Answers each message at once, and draws by its grant or else by its schedule."""

    def __init__(self, seconds_a_step: float) -> None:
        self._charger, self._seconds_a_step = Charger(), seconds_a_step
        self._steps_a_slot = 1.0
        self._grant: tuple[float, float] | None = None
        self.outputs: dict[str, Any] = {}

    def step(self, time: int, attributes: dict[str, Any]) -> int | None:
        self.outputs = {}
        for message in _messages(attributes, "prices"):
            prices = Prices(**message)
            self.outputs["upload"] = self._charger.receive(prices).to_dict()
            self._steps_a_slot = 60 * prices.slot_minutes / self._seconds_a_step
            self._grant = prices.grant
        schedule_kw, slot = self._charger.schedule_kw.tolist(), _slot_at(time, self._steps_a_slot)
        running = slot < len(schedule_kw)
        amps, kw = (self._grant or (0.0, schedule_kw[slot])) if running else (0.0, 0.0)
        self.outputs |= {"schedule_kw": schedule_kw, "amps": amps, "kw": kw}
        return _next_edge(time, self._steps_a_slot) if running else None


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
            self._coordinator = _CoordinatorModel(self._seconds_a_step, **model_params)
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
