"""Schedule a feeder in mosaik, with the coordinator and the chargers as two simulators.

python examples/mosaik_feeder.py [SCENARIO]
"""

import sys

import mosaik

scenario = sys.argv[1] if len(sys.argv) > 1 else "ieee13"

with mosaik.World(
    {"spmds": {"python": "spmds_py.adapters.mosaik:SpmdsSimulator"}},
    skip_greetings=True,
    configure_logging=False,
) as world:
    coordinator = world.start("spmds").Coordinator(scenario=scenario, options={"method": "active"})
    chargers = world.start("spmds").Charger.create(len(coordinator.children))
    for port, charger in zip(coordinator.children, chargers, strict=True):
        world.connect(port, charger, "prices")
        world.connect(charger, port, "upload", time_shifted=1)

    world.run(until=1800, print_progress=False)  # half an hour: a round takes one second

    summary = world.get_data([coordinator], "summary")[coordinator]["summary"]
    schedules = world.get_data(chargers, "schedule_kw")

schedule_kw = [schedules[charger]["schedule_kw"] for charger in chargers]
print(f"{summary['status']} after {summary['rounds']} rounds, with a peak of {summary['peak_kw']:.0f} kW")
