"""Control a night a slot at a time, while cars come and go and the forecast changes.

python examples/rolling_night.py
"""

import spmds_py

scenario = spmds_py.load("ieee13")
controller = spmds_py.RollingController(scenario)

for label in scenario.horizon.labels:
    if label == "22:00":
        controller.arrive("van", bus=scenario.fleet.buses[0], max_kw=22, energy_kwh=60, departure="06:00")
    if label == "23:00":
        controller.leave(scenario.fleet.ids[0])
    if label == "01:00":
        controller.change("van", energy_kwh=40, departure="04:00")
    if label == "02:00":
        controller.forecast(0.95 * scenario.base_kw)

    points = controller.step()
    if label.endswith(":00"):
        charging = sum(amps > 0 for amps in points.amps.values())
        print(
            f"{label}  {charging:3} cars draw {sum(points.kw.values()):4.0f} kW, "
            f"the van {points.amps.get('van', 0):2.0f} A; planned in {points.rounds} rounds"
        )
