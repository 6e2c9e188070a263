"""Questions that are put both to the release, by `record.py`, and to today's code, by the tests."""

import dataclasses
import enum
import inspect
import json
import zlib
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import spmds_core as core
from spmds_py.cli import main

STORED = Path(__file__).with_name("stored")
SCENARIO = str(STORED / "scenario")
SWEEP = ["sweep", SCENARIO, "ieee13", "--method", "active,spmds,uncontrolled", "--max-rounds", "20"]
SWEEP += [
    "--mcu",
    "host,cortex-m4",
    "--loss",
    "0,0.2",
    "--seed",
    "1",
    "--jobs",
    "1",
    "--out",
    "out",
    "--json",
]
FMU_SIZES = ["--slots", "4", "--max-rows", "2"]


def stored(name):
    return json.loads((STORED / name).read_text())


def find(dotted):
    module, _, name = dotted.rpartition(".")
    return getattr(import_module(module), name)


def arguments(function):
    """Each argument's name, kind and default, in order."""
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def members(kind):
    """The names that an instance of `kind` answers to."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {name for name in (*fields, *dir(kind)) if not name.startswith("_")}


def constant(value):
    """A number, an enumeration or a table's keys, as a dictionary to which later releases may add."""
    if isinstance(value, enum.EnumType):
        return {member.name: member.value for member in value}
    return dict.fromkeys(value) if isinstance(value, dict) else {"": value}


def flags(command):
    """Each way to spell an option or an argument, with what it takes."""
    found = {}
    for one in command.params:
        info = one.to_info_dict()
        for spelling in (*one.opts, *one.secondary_opts):
            found[spelling if spelling.startswith("-") else "ARGUMENT"] = {
                "takes_a_value": not info.get("is_flag"),
                "repeats": one.multiple or one.nargs == -1,
                "required": one.required,
                "default": info["default"] if isinstance(info["default"], str | int | float) else None,
                "choices": list(info["type"].get("choices", ())),
            }
    return found


def keys(value, path=""):
    """The JSON type at each path of keys. A null has none."""
    found = {}
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else (("[]", item) for item in value):
            found |= {at: kind for at, kind in keys(inner, f"{path}/{key}").items() if not found.get(at)}
    kinds = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "object"}
    return found | {path: kinds.get(type(value))}


def command(words, folder):
    """Run the command line in `folder`."""
    with chdir(folder):
        words = [word.replace("SCENARIO", SCENARIO) for word in words]
        return CliRunner().invoke(main, words, catch_exceptions=False)


def behaviour(line, folder):
    """A command's exit status, the keys of its JSON, and its files, with each table's header."""
    done, files = command(line.split(), folder), [path for path in folder.rglob("*") if path.is_file()]
    printed = keys(json.loads(done.stdout)) if "--json" in line and done.stdout else {}
    return {
        "status": done.exit_code,
        "keys": {at: kind for at, kind in printed.items() if not at.startswith("/shortfall_kwh/")},
        "files": {
            path.relative_to(folder).as_posix(): path.read_text().split("\n")[0].split(",")
            if path.suffix == ".csv"
            else []
            for path in sorted(files)
        },
    }


def scenario_data(scenario):
    """What the readers made of the files."""
    parts = {
        "": (scenario, "base_kw base_kvar name"),
        "feeder.": (scenario.feeder, "buses parent r_ohm x_ohm load_kw load_kvar limit_kw kv v_min_pu"),
        "fleet.": (scenario.fleet, "ids buses max_kw energy_kwh efficiency cap"),
        "horizon.": (scenario.horizon, "labels slot_minutes timezone"),
        "settings.": (scenario.settings, "method rho tolerance max_rounds give_way groups"),
        "faults.": (scenario.faults, "loss seed"),
    }
    return {
        prefix + name: np.asarray(getattr(part, name)).tolist()
        for prefix, (part, names) in parts.items()
        for name in names.split()
    }


def _noise(seed, count):
    """Float32 values in [0, 1) that no library's change of generator can move."""
    return np.float32([zlib.crc32(f"{seed} {index}".encode()) >> 8 for index in range(count)]) / 2**24


def new_session(slots):
    cap = np.float32(np.clip(3 * _noise("cap", slots) - 0.5, 0, 1))
    cap[0] = 1
    state = np.zeros(core.state_words(slots), np.float32)
    assert core.init(state, state.size, slots, cap, 0.375 * float(cap.sum(dtype=float)), 7.4, 0.5) == 0
    return state


def play(state, slots, rounds):
    """Whole, streamed and garbled rounds. Returns each one's status and a checksum of the state after it."""
    log = []
    for number in rounds:
        count, scale = number % 4, np.float32([1, 60, 1e4][number % 3])
        load, weights = _noise(f"load {number}", slots) * scale, _noise(f"weights {number}", count)
        rows = _noise(f"rows {number}", count * slots) * scale
        if number % 7 == 6:
            load[-1] = np.nan
        core.set_step(state, 0.001 * (1 + number), 1.0 if number % 5 else 0.98)
        if number % 2:
            status = core.update(state, slots, load, count, weights, rows)
        else:
            core.receive(state, 0, slots // 2, load)
            core.receive(state, slots // 2, slots - slots // 2, load[slots // 2 :])
            for row, weight in zip(rows.reshape(count, slots), weights.tolist(), strict=True):
                core.fold(state, 0, slots, row, weight)
            status = core.finish(state)
        log.append(f"{status} {zlib.crc32(state.tobytes()):08x}")
    return log


def fmu_unit(packed):
    """An initialised instance, its variables, and a function that makes a step and returns the rates."""
    import fmpy

    description = fmpy.read_model_description(packed, validate=False)
    at = {one.name: one.valueReference for one in description.modelVariables}
    unit = fmpy.instantiate_fmu(fmpy.extract(packed, packed.with_name("unpacked")), description)
    unit.setupExperiment()
    unit.enterInitializationMode()
    unit.exitInitializationMode()

    def step(**inputs):
        for name, value in inputs.items():
            (unit.setInteger if name == "row_count" else unit.setReal)([at[name]], [value])
        unit.doStep(0, 1)
        return unit.getReal([at[f"rate[{slot}]"] for slot in (1, 2, 3, 4)])

    variables = {v.name: [v.valueReference, v.type, v.causality, v.start] for v in description.modelVariables}
    return unit, variables, step
