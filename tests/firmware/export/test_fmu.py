"""The FMU, validated and run by FMPy."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import spmds_core as core
from firmware_sim.errors import FirmwareError
from firmware_sim.export import fmu, fmu_files
from firmware_sim.files import write_whole
from spmds_core import Status
from tests.firmware.toolchains import run
from tests.support import ROOT, spmds

fmpy = pytest.importorskip("fmpy")
from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.validation import validate_fmu  # noqa: E402

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("gcc"), reason="needs Linux's gcc"
)
SLOTS, ROWS = fmu.DEFAULT_SLOTS, fmu.DEFAULT_ROWS


class Unit:
    """An instance whose variables go by their names."""

    def __init__(self, folder, **parameters):
        description = fmpy.read_model_description(folder, validate=False)
        self.variables = {}
        for variable in description.modelVariables:
            self.variables.setdefault(variable.name.partition("[")[0], []).append(variable)
        self.slave = fmpy.instantiate_fmu(str(folder), description)
        self.slave.setupExperiment()
        self.slave.enterInitializationMode()
        self.set(**parameters)

    def set(self, **values):
        for name, value in values.items():
            flat, variables = np.ravel(value).tolist(), self.variables[name]
            references = [variable.valueReference for variable in variables[: len(flat)]]
            getattr(self.slave, f"set{variables[0].type}")(references, flat)

    def get(self, name):
        variables = self.variables[name]
        return getattr(self.slave, f"get{variables[0].type}")([v.valueReference for v in variables])

    def step(self, **inputs):
        self.set(**inputs)
        self.slave.doStep(0, 1)
        return self.get("status")[0], self.get("rate")


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    write_whole(folder, fmu_files())
    return folder / "spmds.fmu"


@pytest.fixture(scope="module")
def folder(packed):
    return Path(fmpy.extract(packed, packed.with_name("unpacked")))


@pytest.fixture
def unit(folder):
    unit = Unit(folder, need=20)
    unit.slave.exitInitializationMode()
    yield unit
    unit.slave.freeInstance()


def test_fmpy_validates_it_and_it_holds_its_sources_one_binary_and_no_python(packed, folder):
    assert validate_fmu(str(packed)) == []
    sources = {"spmds.h", "spmds.c", "spmds_fmu.c"}
    assert {path.name for path in folder.rglob("*.*")} == {"modelDescription.xml", "spmds.so", *sources}


def test_its_functions_have_the_signatures_of_the_standards_own_header(folder):
    headers = Path(fmpy.__file__).with_name("c-code")
    options = ["-std=c99", "-Wall", "-Wpedantic", "-Wmissing-prototypes", "-Werror", "-fsyntax-only"]
    run("gcc", *options, f"-I{headers}", folder / "sources" / "spmds_fmu.c")


def test_two_instances_side_by_side_give_the_python_kernels_bits(folder):
    random, pairs = np.random.default_rng(6), []
    for need, max_kw, rho in ((11.3, 6.6, 0.0), (20.1, 11.0, 3.0)):
        cap = (random.random(SLOTS) < 0.8) * np.float32(1)
        unit, state = Unit(folder, need=need, max_kw=max_kw, rho=rho, cap=cap), np.zeros(500, np.float32)
        assert core.init(state, state.size, SLOTS, cap, need, max_kw, rho) == Status.OK
        assert unit.get("rate") == state[core.SCHEDULE :][:SLOTS].tolist()
        unit.slave.exitInitializationMode()
        pairs.append((unit, state))

    for count in (0, ROWS, *random.integers(1, ROWS, 18).tolist()):
        load, rows = random.normal(0, 50, SLOTS), random.uniform(0, 9, count * SLOTS)
        for unit, state in pairs:
            alpha, tau, weights = random.uniform(1e-4, 1e-2), random.choice([0.97, 1]), random.random(count)
            core.set_step(state, alpha, tau)
            status = core.update(state, SLOTS, np.float32(load), count, np.float32(weights), np.float32(rows))
            answer = unit.step(
                alpha=alpha, tau=tau, load=load, row_count=count, coefficients=weights, rows=rows
            )
            assert answer == (status, state[core.SCHEDULE :][:SLOTS].tolist())
    assert pairs[0][0].get("rate") != pairs[1][0].get("rate")


@pytest.mark.parametrize(
    ("inputs", "status"),
    [
        ({"load": np.nan}, Status.REFUSED),
        ({"load": 1e300}, Status.REFUSED),
        ({"tau": 0}, Status.BAD_VALUE),
        ({"row_count": ROWS + 1}, Status.BAD_SIZE),
        ({"row_count": -1}, Status.BAD_SIZE),
        ({"received": False}, Status.NOT_READY),
    ],
)
def test_a_bad_or_lost_broadcast_keeps_the_schedule(unit, inputs, status):
    _, before = unit.step(load=np.arange(SLOTS))
    assert unit.step(**inputs) == (status, before)


def test_a_session_that_cannot_start_is_an_error_that_says_why(folder, capfd):
    unit = Unit(folder, need=SLOTS + 1)
    with pytest.raises(FMICallException):
        unit.slave.exitInitializationMode()
    assert "more than the caps allow" in capfd.readouterr().out
    with pytest.raises(FMICallException):
        unit.step()


def test_outputs_fixed_parameters_and_unknown_references_cannot_be_set(unit):
    whole = unit.variables["row_count"][0].valueReference
    for reference in (unit.variables["need"][0].valueReference, whole + 2, whole, 2**32 - 1):
        with pytest.raises(FMICallException):
            unit.slave.setReal([reference], [1])


def test_a_reset_starts_a_new_session_from_the_start_values(unit):
    unit.step(load=np.arange(SLOTS))
    unit.slave.reset()
    unit.slave.enterInitializationMode()
    unit.slave.exitInitializationMode()
    assert unit.get("load") == [0] * SLOTS
    assert unit.get("rate") == pytest.approx([1 / SLOTS] * SLOTS)


def test_a_refused_session_shows_no_earlier_schedule(unit):
    unit.step(load=np.arange(SLOTS))
    unit.slave.reset()
    unit.set(need=SLOTS + 1)
    unit.slave.enterInitializationMode()
    refused = [Status.TOO_MUCH_ENERGY], [0] * SLOTS
    assert (unit.get("status"), unit.get("rate")) == refused
    unit.set(need=SLOTS / 2)
    assert unit.get("rate") == [0.5] * SLOTS
    unit.set(need=SLOTS + 1)
    assert (unit.get("status"), unit.get("rate")) == refused


def test_the_first_outputs_depend_on_the_parameters_and_on_no_input(folder):
    description = fmpy.read_model_description(folder, validate=False)
    parameters = [variable for variable in description.modelVariables if variable.causality == "parameter"]
    assert [unknown.dependencies for unknown in description.initialUnknowns] == [parameters] * (SLOTS + 1)


def test_a_serialised_state_takes_the_unit_back(unit):
    unit.set(load=np.arange(SLOTS) / 9)
    saved = unit.slave.getFMUstate()
    serialised = unit.slave.serializeFMUstate(saved)
    unit.slave.freeFMUstate(saved)
    first = unit.step()
    assert unit.step(alpha=0.5) != first
    unit.slave.setFMUstate(unit.slave.deSerializeFMUstate(serialised))
    assert unit.step() == first


def test_fmpys_own_loop_runs_a_renamed_unit_without_rows(tmp_path):
    write_whole(tmp_path, fmu_files("evse_", slots=2, rows=0))
    assert validate_fmu(str(tmp_path / "evse.fmu")) == []
    result = fmpy.simulate_fmu(tmp_path / "evse.fmu", start_values={"load[1]": 5})
    assert [result["rate[2]"][0], result["rate[2]"][-1]] == [0.5, 1]


def test_the_example_fills_the_valley(tmp_path):
    assert spmds("build", "--target", "fmu", "--slots", 8, "--out", tmp_path).returncode == 0
    command = [sys.executable, ROOT / "examples" / "fmu" / "two_chargers.py", tmp_path / "spmds.fmu"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    level = (18 + 12 + 8 + 6 + 8 + 14 + 33 + 14) / 6
    assert list(map(float, printed.split()[2:])) == pytest.approx([24, *[level] * 6, 22], abs=0.01)


@pytest.mark.parametrize(
    "sizes", [{"slots": 0}, {"slots": core.MAX_SLOTS + 1}, {"rows": -1}, {"rows": 10**9}]
)
def test_sizes_out_of_range_are_refused(sizes):
    with pytest.raises(FirmwareError, match=f"^{next(iter(sizes))}: "):
        fmu_files(**sizes)
