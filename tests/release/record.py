"""Fills `stored/`. It runs only on the release's own code; see README.md."""

import enum
import json
import re
import shutil
import subprocess
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import probes
from probes import SCENARIO, STORED

import spmds_py

MODULES = ("spmds_py", "spmds_core", "spmds_py.profile", "firmware_sim")
ADAPTERS = ("spmds_py.adapters.acn.SpmdsAlgorithm", "spmds_py.adapters.mosaik.SpmdsSimulator")
LINES = (
    "run SCENARIO --json --out out",
    "run SCENARIO --json --method spmds --max-rounds 2 --theorem-2",
    "run SCENARIO --json --loss 0.2 --upload-loss 0.1 --garble 0.1 --reboot 0.01 --latency-ms 5 --seed 1",
    "run SCENARIO --json --method uncontrolled --out out --no-report",
    "run SCENARIO --json --tighten-ac --give-way energy --threads 1 --max-rows 8 --tolerance 1e-4",
    "run SCENARIO/overloaded.toml --json",
    "run SCENARIO --loss 2",
    "run nowhere.toml --json",
    "run",
    "profile SCENARIO --json --mcu cortex-m4 --max-rounds 3",
    "profile --nodes 8 --groups 2 --slots 6 --json --out out",
    "compare SCENARIO --json --method active,spmds,uncontrolled --max-rounds 5",
    "traffic --json --out out",
    "build --target cortex-m4 --prefix evse_ --out out --json",
    "sweep SCENARIO --mcu cortex-m4,ram=100 --emulate --jobs 1 --out out --json",
    "init study",
)


def write(name, content):
    """JSON with one line an entry, so that a difference is easy to read."""
    lines = (f"{json.dumps(str(key))}: {json.dumps(value)}" for key, value in content.items())
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def python_names():
    """Every public name. Of a class's members, those that the manual or an example mentions."""
    root = Path(spmds_py.__file__).parents[1]
    pages = (*root.glob("docs/*.md"), *root.glob("examples/**/*.py"))
    code = re.findall(r"```.*?```|`.*?`", "".join(page.read_text() for page in pages), re.DOTALL)
    mentioned = set(
        re.findall(r"\w+", " ".join([*code, *(p.read_text() for p in pages if p.suffix == ".py")]))
    )
    names = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]
    found = {}
    for name in (*names, *ADAPTERS):
        thing = probes.find(name)
        if not callable(thing) or isinstance(thing, enum.EnumType):
            found[name] = {"constant": probes.constant(thing)}
        elif not isinstance(thing, type):
            found[name] = {"arguments": probes.arguments(thing)}
        elif issubclass(thing, Exception):
            found[name] = {"bases": [base.__name__ for base in thing.__mro__]}
        else:
            held = sorted(probes.members(thing) & mentioned | set(getattr(thing, "__dataclass_fields__", ())))
            methods = [one for one in held if callable(getattr(thing, one, None))]
            found[name] = {
                "arguments": probes.arguments(thing),
                "members": held,
                "methods": {one: probes.arguments(getattr(thing, one)) for one in methods},
            }
    return found


def messages():
    """The first rounds of a solve, both ways, for the first car."""
    scenario = spmds_py.load(SCENARIO)
    coordinator = spmds_py.Coordinator(scenario)
    chargers, found = {name: spmds_py.Charger() for name in scenario.fleet.ids}, {}
    for number in range(5):
        for prices in coordinator.next_round():
            coordinator.receive(upload := chargers[prices.charger].receive(prices))
            found.setdefault(number, {"prices": prices.to_dict(), "upload": upload.to_dict()})
    return found


def kernel():
    state = probes.new_session(52)
    probes.play(state, 52, range(5))
    state.astype("<f4").tofile(STORED / "kernel_state.bin")
    logs = {slots: probes.play(probes.new_session(slots), slots, range(21)) for slots in (1, 2, 17, 52, 288)}
    write("kernel.json", logs)


def c_library(folder):
    probes.command(["build", "--target", "host", "--out", "."], folder)
    shutil.copy(folder / "spmds.h", STORED)
    gcc = ["gcc", STORED.with_name("program.c"), f"-I{STORED}", "libspmds.so", "-Wl,-rpath,$ORIGIN"]
    subprocess.run(gcc, cwd=folder, check=True)
    (STORED / "program.txt").write_bytes(subprocess.check_output(folder / "a.out"))


def fmu(folder):
    probes.command(["build", "--target", "fmu", *probes.FMU_SIZES, "--out", "."], folder)
    unit, variables, step = probes.fmu_unit(folder / "spmds.fmu")
    step(**{"load[1]": 1.5, "load[3]": 0.7, "rows[1,2]": 2, "coefficients[1]": 0.3, "row_count": 1})
    (STORED / "fmu_state.bin").write_bytes(unit.serializeFMUstate(unit.getFMUstate()))
    write("fmu.json", {"variables": variables, "next_rates": [step(), step()]})


def sweep(folder):
    done = probes.command(probes.SWEEP, folder)
    for name in ("sweep.jsonl", "sweep.csv"):
        shutil.copy(folder / "out" / name, STORED)
    write("sweep_keys.json", probes.keys(json.loads(done.stdout)))


def main():
    assert find_spec("spmds_py.rounds"), "this is not release 0.1.0"
    write("python.json", python_names())
    write(
        "flags.json",
        {c: probes.flags(probes.main.get_command(None, c)) for c in probes.main.list_commands(None)},
    )
    scenario = spmds_py.load(SCENARIO)
    write("scenario.json", probes.scenario_data(scenario))
    write("summary.json", spmds_py.solve(scenario).summary())
    write("messages.json", messages())
    kernel()
    with tempfile.TemporaryDirectory() as scratch:
        write(
            "commands.json",
            {line: probes.behaviour(line, Path(tempfile.mkdtemp(dir=scratch))) for line in LINES},
        )
        for record in (c_library, fmu, sweep):
            record(Path(tempfile.mkdtemp(dir=scratch)))


if __name__ == "__main__":
    main()
