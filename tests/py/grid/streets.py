"""Seeded unbalanced networks for OpenDSS and pandapower, and fleets that press on their limits."""

from dataclasses import replace

import numpy as np

from spmds_py import Fleet, Horizon, Scenario, solve

KINDS = ("earthed", "four-wire", "meshed", "split", "delta", "regulated")
SHAPE = np.array([1.0, 0.9, 0.6, 0.35, 0.3, 0.3, 0.45, 0.8])


def dss_street(kind, seed, buses=9):
    random = np.random.default_rng(seed)
    lines = ["Clear", "New Circuit.street basekv=11 pu=1.02 MVAsc3=150 MVAsc1=120"]
    head = "sourcebus"
    if kind == "regulated":
        lines += [
            "New Line.long bus1=sourcebus bus2=up r1=25 x1=20 r0=40 x0=50 c1=0 c0=0",
            *(
                f"New Transformer.r{k} phases=1 buses=[up.{k} down.{k}] kvs=[6.35 6.35]\n"
                "~ kvas=[500 500] xhl=.01\n"
                f"New RegControl.r{k} transformer=r{k} winding=2 vreg=122 band=2 ptratio=52.9"
                for k in (1, 2, 3)
            ),
        ]
        head = "down"
    wires, low = (".1.2.3.4", "wye") if kind == "four-wire" else ("", "delta" if kind == "delta" else "wye")
    if kind != "split":
        lines.append(
            f"New Transformer.t buses=[{head} b0{wires}] conns=[delta {low}] kvs=[11 .4] kvas=[250 250] xhl=4"
        )
    if kind == "four-wire":
        lines.append("New Reactor.earth phases=1 bus1=b0.4 r=.5 x=0")
    for bus in range(1, buses):
        near, km, phase = (
            random.integers(max(bus - 3, 0), bus),
            random.uniform(0.04, 0.12),
            random.integers(3),
        )
        amps, load = (
            random.integers(70, 160),
            f"kw={random.uniform(2, 6):.2f} pf=.95 model={random.choice([1, 1, 2])}",
        )
        if kind == "split":
            lines += [
                f"New Line.l{bus} bus1={f'm{near}' if near else head} bus2=m{bus}",
                "~ r1=9 x1=4 r0=15 x0=12 c1=9 c0=4",
                f"New Transformer.t{bus} phases=1 windings=3",
                f"~ buses=[m{bus}.{phase + 1} x{bus}.1.0 x{bus}.0.2]",
                "~ kvs=[6.35 .12 .12] kvas=[15 15 15] %rs=[.6 1.2 1.2] xhl=2 xht=2 xlt=1.4",
                f"New Line.d{bus} phases=2 bus1=x{bus}.1.2 bus2=b{bus}.1.2 normamps={amps}",
                f"~ length={km * 8:.3f}",
                "~ rmatrix=[.06|.02 .06] xmatrix=[.02|.01 .02] cmatrix=[0|0 0]",
                f"New Load.h{bus} phases=1 bus1=b{bus}.{1 + bus % 2} kv=.12 {load}",
            ]
            continue
        ohms = "r1=.32 x1=.08 r0=1.2 x0=.33 c1=200 c0=120"
        if kind == "four-wire":
            ohms = (
                "phases=4 rmatrix=[.37|.05 .37|.05 .05 .37|.05 .05 .05 .55] "
                "xmatrix=[.76|.68 .76|.66 .68 .76|.68 .66 .68 .78] cmatrix=[0|0 0|0 0 0|0 0 0 0]"
            )
        lines.append(
            f"New Line.l{bus} bus1=b{near}{wires} bus2=b{bus}{wires} {ohms} length={km:.3f} normamps={amps}"
        )
        end = {"four-wire": ".4 kv=.23", "delta": f".{(phase + 1) % 3 + 1} conn=delta kv=.4"}.get(
            kind, " kv=.23"
        )
        lines.append(f"New Load.h{bus} phases=1 bus1=b{bus}.{phase + 1}{end} {load}")
    if kind == "meshed":
        lines.append(f"New Line.tie bus1=b0 bus2=b{buses - 1} {ohms} length=.5 normamps=45")
    return "\n".join(
        [*lines, f"Set VoltageBases=[11 {0.208 if kind == 'split' else 0.4}]", "CalcVoltageBases\n"]
    )


def pandapower_street(seed, three_phase, meshed=False, buses=7):
    import pandapower as pp

    random, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, buses, 0.4, name=[f"b{bus}" for bus in range(buses)])
    high = pp.create_bus(net, 20, name="high")
    pp.create_ext_grid(net, high, 1.02, s_sc_max_mva=150, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(
        net,
        high,
        0,
        0.16,
        20,
        0.41,
        1,
        4,
        0.3,
        0.2,
        150,
        **(zero | {"vector_group": "Dyn"}) if three_phase else {},
    )
    zero = {"r0_ohm_per_km": 1.2, "x0_ohm_per_km": 0.33, "c0_nf_per_km": 120} if three_phase else {}
    ends = [(random.integers(max(bus - 3, 0), bus), bus) for bus in range(1, buses)] + [
        (0, buses - 1)
    ] * meshed
    for near, bus in ends:
        km, ka = random.uniform(0.05, 0.2), random.uniform(0.07, 0.16)
        pp.create_line_from_parameters(net, near, bus, km, 0.32, 0.08, 200, ka, **zero)
        phase, mw = "abc"[random.integers(3)], random.uniform(0.002, 0.006)
        if three_phase:
            pp.create_asymmetric_load(net, bus, **{f"p_{phase}_mw": mw, f"q_{phase}_mvar": mw / 3})
        else:
            pp.create_load(net, bus, 2 * mw, mw / 2)
    return net


def pressed(feeder, seed, phases, cars=12):
    """A scenario whose lowest voltage is set a little above where the flattest load would take it."""
    random, horizon = np.random.default_rng(seed), Horizon("20:00", len(SHAPE), 60)
    homes = [bus for bus, kw in zip(feeder.buses, feeder.load_kw, strict=True) if kw > 0]
    cap = np.arange(len(SHAPE)) >= random.integers(0, 3, (cars, 1))
    fleet = Fleet.from_arrays(
        random.choice(homes, cars), 7.4, random.uniform(5, 20, cars), cap, phase=random.choice(phases, cars)
    )
    free = solve(Scenario.from_shape(replace(feeder, v_min_pu=0.5), fleet, horizon, SHAPE))
    v_min_pu = free.min_ac_voltage_pu + 0.08 * (1 - free.min_ac_voltage_pu)
    return Scenario.from_shape(replace(feeder, v_min_pu=v_min_pu), fleet, horizon, SHAPE)


def phases_for(kind):
    return {"split": ["", "12", "1"], "delta": ["", "12", "23", "123"]}.get(
        kind, ["", "", "1", "2", "23", "123"]
    )
