"""Two instances of the FMU share the valley of a night's load. This script is their coordinator.

spmds build --target fmu --slots 8 --out out/fmu
python examples/fmu/two_chargers.py out/fmu/spmds.fmu
"""

import sys
import tempfile

import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Slave

BASE_KW = np.array([24, 18, 12, 8, 6, 8, 14, 22])  # in slots of one hour
CARS = {"van": (11.0, 33.0), "hatchback": (7.0, 14.0)}  # max_kw and kWh

description = fmpy.read_model_description(sys.argv[1])


def references(*names):
    """The value references of scalars, and of all the elements of arrays."""
    variables = description.modelVariables
    return [v.valueReference for name in names for v in variables if v.name.partition("[")[0] == name]


if len(references("load")) != len(BASE_KW):
    sys.exit(f"build the FMU with --slots {len(BASE_KW)}")

with tempfile.TemporaryDirectory() as folder:
    fmpy.extract(sys.argv[1], folder)
    units = {}
    for name, (max_kw, energy_kwh) in CARS.items():
        unit = units[name] = FMU2Slave(
            guid=description.guid,
            modelIdentifier=description.coSimulation.modelIdentifier,
            unzipDirectory=folder,
            instanceName=name,
        )
        unit.instantiate()
        unit.setupExperiment()
        unit.setReal(references("max_kw", "need", "alpha"), [max_kw, energy_kwh / max_kw, 0.5 / max_kw**2])
        unit.enterInitializationMode()
        unit.exitInitializationMode()

    def total_kw():
        return BASE_KW + sum(
            CARS[name][0] * np.array(units[name].getReal(references("rate"))) for name in CARS
        )

    for time in range(30):
        load = total_kw()
        for unit in units.values():
            unit.setReal(references("load"), load)
            unit.doStep(time, 1)

    print("total kW:", *total_kw().round(2))
    for unit in units.values():
        unit.terminate()
        unit.freeInstance()
