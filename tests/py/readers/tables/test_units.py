import numpy as np
import pytest

from spmds_py.readers.tables.units import split_unit
from tests.py.scenario_files import FEEDER, FLEET, SECTIONS, read, refusal


@pytest.mark.parametrize(
    ("header", "kind", "factor"),
    [
        *((h, "kWh", 1) for h in ("kWhDelivered", "Total kWh", "TotalkWh", "Energy__kWh_", "ENERGYKWH")),
        *((h, "kWh", 1) for h in ("KWH/hh (per half hour)", "Energy / kWh", "Usage in kW h", "kWh at 230 V")),
        *((h, "kWh", 1e-3) for h in ("Wh delivered", "meterStartWh", "Energy (Wh) total", "energy_kwh [Wh]")),
        *(
            (h, "kW", 1e-3)
            for h in ("Power W avg", "PeakW", "P/W", "Leistung [W] L1", "watts", "Load (in W)")
        ),
        *((h, "kW", 1e3) for h in ("p_mw", "Actual Total Load [MW] - BZN|DE", "MWh/h")),
        *((h, "kW", 1) for h in ("15 min load (kW)", "Building W (kW)", "P/kW", "Bus 2 kW", "kW at 11 kV")),
        *((h, "kWh", 1) for h in ("Consumption (K Wh)", "energy_k_wh", "energy_kw_h", "Kilo Watt Hours")),
        ("Load [x 100 W]", "kW", 0.1),
        ("Energy (0.1 kWh)", "kWh", 0.1),
        ("kWh/15 min", "kW", 4),
        ("P [mW]", "kW", 1e-6),
        ("Use (kWh/100 km)", "other", 0.01),
        *((h, "ohm/km", 1) for h in ("r_ohm_per_km", "R' [Ω/km]", "r_ohm_km", "R/km", "R (mOhm/m)")),
        ("R (ohms per 1000 ft)", "ohm/km", 1 / 0.3048),
        ("R (Ohm/mile)", "ohm/km", 1 / 1.609344),
        ("R (mΩ)", "ohm", 1e-3),
        ("R (p.u.)", "pu", 1),
        ("Length/m", "km", 1e-3),
        *((h, "A", 1) for h in ("Max current (A)", "current_a", "Amps", "Max current", "Imax [A]")),
        ("max_i_ka", "A", 1e3),
        *((h, "price", 1e-3) for h in ("Day-ahead Price [EUR/MWh]", "price_eur_mwh", "$/MWh")),
        *((h, "price", 0.01) for h in ("ct/kWh", "Rate (p/kWh)", "kWh price in euro cents", "øre pro kWh")),
        ("NOK_per_kWh", "price", 1),
        ("Output (kW/kWp)", "pu", 1),
    ],
)
def test_a_unit_is_found_anywhere_in_a_header(header, kind, factor):
    unit = split_unit(header)[1]
    assert (unit.kind, unit.factor, unit.sure) == (kind, pytest.approx(factor), True)


@pytest.mark.parametrize(
    "header", ["Site A", "Load min", "Load w/ cars", "When", "BMW", "P", "Load (measured)"]
)
def test_other_words_are_not_units(header):
    unit = split_unit(header)[1]
    assert unit is None or not unit.sure


def cars(tmp_path, old, header, cells, keys=""):
    rows = [row.split(",") for row in FLEET.splitlines()]
    at = rows[0].index(old)
    for row, cell in zip(rows, [header, *cells], strict=True):
        row[at] = cell
    return tmp_path, {"fleet.csv": "\n".join(map(",".join, rows))}, {"fleet": f"{SECTIONS['fleet']}\n{keys}"}


@pytest.mark.parametrize(
    ("header", "cells", "keys"),
    [
        ("W (wallbox)", ["11040", "7360"], 'columns = { max_kw = "W (wallbox)" }'),
        ("Leistung [W]", ["11040", "7360"], 'columns = { max_kw = "Leistung [W]" }'),
        ("power", ["11040", "7360"], 'units = { max_kw = "W" }'),
        ("Rating (kVA)", ["11.04", "7.36"], ""),
        ("Max current (A),Phases", ["16,3", "32,single-phase"], ""),
        ("Amps,Phase", ["16,L1-L2-L3", "32,L2"], ""),
        ("Amps,Voltage", ["46,240", "32,230"], "phases = 1"),
    ],
)
def test_a_chargers_power_is_converted(tmp_path, header, cells, keys):
    folder, files, sections = cars(tmp_path, "max_kw", header, cells, keys)
    np.testing.assert_allclose(read(folder, files, **sections).fleet.max_kw, [11.04, 7.36])


@pytest.mark.parametrize(
    ("old", "header", "keys", "cause"),
    [
        ("max_kw", "Power (hp)", "", "'Power (hp)' is in hp, which cannot be converted to kW"),
        ("max_kw", "Size (kWh)", 'columns = { max_kw = "Size (kWh)" }', "is in kWh"),
        ("energy_kwh", "Need (%)", 'columns = { energy_kwh = "Need (%)" }', "is in %"),
        ("energy_kwh", "Range [km]", 'columns = { energy_kwh = "Range [km]" }', "is in km"),
        ("energy_kwh", "Demand (kW)", "", "is in kW"),
        (
            "energy_kwh",
            "energy",
            'units = { energy_kwh = "A" }',
            "'A' is not a unit that energy_kwh can be in",
        ),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(tmp_path, old, header, keys, cause):
    folder, files, sections = cars(tmp_path, old, header, ["11", "7"], keys)
    assert cause in refusal(folder, files, **sections)


def test_a_unit_that_is_not_known_gets_a_note(tmp_path):
    folder, files, sections = cars(
        tmp_path, "max_kw", "P (CV)", ["11", "7"], 'columns = { max_kw = "P (CV)" }'
    )
    assert "(CV) is not a unit that spmds knows" in read(folder, files, **sections).notes[0]


@pytest.mark.parametrize(
    ("header", "cells", "keys"),
    [
        ("R (mΩ),Load (W),Rating (A)", "300,8000,100", ""),
        ("r_ohm_per_km,length_km,p_mw,max_i_ka", "0.2,1.5,0.008,0.1", ""),
        ("R (ohm/km),Length (m),Load (kVA),pf,Ampacity (A)", "0.2,1500,10,0.8,100", ""),
        ("R,Length,P,Fuse\n,,mOhm/m,m,kW,A", "0.2,1500,8,100", 'columns = { limit_kw = "Fuse" }'),
        (
            "r,l,p,limit",
            "0.2,1.5,8,69.282",
            'columns = { length = "l" }\nunits = { r_ohm = "ohm/km", length = "km", limit_kw = "kVA" }',
        ),
    ],
)
def test_a_feeders_units_are_converted(tmp_path, header, cells, keys):
    lines = {"feeder.csv": f"from,to,{header}\nsub,farm,{cells}\n"}
    feeder = read(tmp_path, lines, feeder=f'file = "feeder.csv"\nkv = 0.4\n{keys}', fleet="count = 1").feeder
    np.testing.assert_allclose(
        [feeder.r_ohm[1], feeder.load_kw[1], np.hypot(feeder.limit_kw, feeder.load_kvar)[1]],
        [0.3, 8, 69.282],
        1e-5,
    )


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("R (ohm/km),a,b", "needs each line's length"),
        ("R (ohm/km),Length,b", 'units = { length = "km" }'),
        ("R (pu),a,b", "is in pu"),
        ("R,Load (kVA),b", "needs a column power_factor"),
    ],
)
def test_a_feeder_that_lacks_what_a_conversion_needs_is_refused(tmp_path, header, cause):
    assert cause in refusal(tmp_path, {"feeder.csv": f"from,to,{header}\nsub,farm,1,1,1\n"})


LOG = 'log = "log.csv"\nmax_kw = 7'


@pytest.mark.parametrize(
    ("files", "sections", "looks"),
    [
        ({"fleet.csv": FLEET.replace("7.4", "7400")}, {}, "'Søren' is 7,400, which looks like watts"),
        ({"fleet.csv": FLEET.replace("40.5", "0.04").replace("22.125", "0.02")}, {}, "looks like MWh"),
        (
            {"fleet.csv": FLEET.replace("max_kw", "charger").replace("7.4", "32").replace("11", "16")},
            {},
            "amperes",
        ),
        ({"feeder.csv": FEEDER.replace("1212.5", "1212500")}, {}, "looks like watts"),
        ({"feeder.csv": FEEDER.replace("0.09", "90")}, {}, "'007' is 90, which looks like milliohms"),
        ({"feeder.csv": "from,to,r,load\nsub,007,1,0.4\n007,farm,1,0.1\n"}, {}, "looks like MW"),
        ({"feeder.csv": "from,to,r,limit\nsub,007,1,630000\n007,farm,1,\n"}, {}, "looks like watts"),
        ({"load.csv": "time,load_kw\n00:00,900000\n"}, {"load": 'file = "load.csv"'}, "looks like watts"),
        ({"load.csv": "time,load_pu\n00:00,80\n"}, {"load": 'file = "load.csv"'}, "looks like per cent"),
        ({"log.csv": "start,end,energy\n2025-01-06 20:00,23:00,9000\n"}, {"fleet": LOG}, "looks like Wh"),
        ({}, {"fleet": "count = 2\nmax_kw = 7400"}, "looks like watts"),
        ({}, {"fleet": "count = 2\nefficiency = 0.1"}, "looks like the share lost"),
        ({}, {"tariff": "price = 85"}, "looks like cents, or the price of a MWh"),
        ({}, {"feeder": 'file = "feeder.csv"\nkv = 11\nv_min_pu = 0.05'}, "looks like the drop allowed"),
    ],
)
def test_a_value_far_outside_its_range_gets_a_note(tmp_path, files, sections, looks):
    assert looks in " ".join(read(tmp_path, files, **sections).notes)


def test_an_error_says_what_such_a_value_looks_like(tmp_path):
    assert "looks like Wh" in refusal(tmp_path, {"fleet.csv": FLEET.replace("40.5", "40500")})
    assert "11000 V is kv = 11" in refusal(tmp_path, feeder='file = "feeder.csv"\nkv = 11000')
