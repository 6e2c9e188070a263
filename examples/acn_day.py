"""A working day on ACN-Sim's Caltech network, against its earliest-deadline-first scheduler.

python examples/acn_day.py
"""

from datetime import datetime

import numpy as np
from acnportal import acnsim, algorithms

from spmds_py.adapters.acn import SpmdsAlgorithm

PERIOD_MINUTES = 5


def simulate(algorithm, seed=1, **site):
    """One car at each of the 54 stations. Most come in the morning and stay for the day."""
    network, random = acnsim.sites.caltech_acn(**site), np.random.default_rng(seed)
    events = acnsim.EventQueue()
    for number, station in enumerate(network.station_ids):
        arrival, stay = np.clip(random.normal([9, 7], [1.5, 2]), [5, 2], [14, 10])  # hours
        kwh = min(random.uniform(5, 25), 5 * stay)
        first, last = (round(hours * 60 / PERIOD_MINUTES) for hours in (arrival, arrival + stay))
        car = acnsim.EV(first, last, kwh, station, f"car{number}", acnsim.Battery(kwh, 0, 7))
        events.add_event(acnsim.PluginEvent(first, car))
    simulator = acnsim.Simulator(
        network, algorithm, events, datetime(2025, 3, 3), period=PERIOD_MINUTES, verbose=False
    )
    simulator.run()
    return simulator


def earliest_deadline_first():
    return algorithms.SortedSchedulingAlgo(algorithms.earliest_deadline_first)


if __name__ == "__main__":
    for name, algorithm in [
        ("earliest deadline first", earliest_deadline_first()),
        ("spmds", SpmdsAlgorithm()),
    ]:
        day = simulate(algorithm)
        kwh, peak_kw = acnsim.total_energy_delivered(day), acnsim.aggregate_power(day).max()
        print(f"{name}: {kwh:.1f} kWh delivered, peak {peak_kw:.1f} kW")
