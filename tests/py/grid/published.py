"""Scenarios on the published OpenDSS circuits beside the checkout. Each comes with its script."""

from spmds_py import load
from tests.py.scenario_files import read
from tests.support import case, real


def european_lv(folder):
    master, own = real("opendss/IEEETestCases/LVTestCase/Master.dss"), case("lv-phases")
    text = own.read_text().replace("Master.dss", str(master))
    (folder / "lv.toml").write_text(text.replace("fleet.csv", str(own.with_name("fleet.csv"))))
    return master, load(folder / "lv.toml")


def with_night(folder, name, cars, v_min_pu):
    master = real(f"opendss/IEEETestCases/{name}")
    return master, read(
        folder,
        feeder=f"file = '{master}'\nv_min_pu = {v_min_pu}",
        load='shape = "household"\nscale = 0.5',
        fleet=cars + "\nmax_kw = [7.4, 11]\nenergy_kwh = [15, 40]\n"
        'arrival = ["19:00", "22:00"]\ndeparture = ["06:00", "08:00"]',
        horizon='start = "19:00"',
    )
