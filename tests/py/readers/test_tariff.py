import numpy as np
import pytest

from spmds_py import InputError, solve
from spmds_py.results.describe import describe
from spmds_py.solving.compare import measured
from spmds_py.sweeps.grid import fingerprint
from tests.py.scenario_files import read, refusal


def test_without_a_tariff_there_is_no_price_and_no_cost(tmp_path):
    result = solve(read(tmp_path), "uncontrolled")
    assert result.scenario.price is None
    assert result.cost is None
    assert "cost" not in result.summary()


def test_one_price_serves_every_slot_and_a_list_gives_each_its_own(tmp_path):
    assert read(tmp_path, tariff="price = 0.25").price.tolist() == [0.25] * 13
    prices = list(range(-3, 10))
    assert read(tmp_path, tariff=f"price = {prices}").price.tolist() == prices
    assert "2 prices, and the horizon 13 slots" in refusal(tmp_path, tariff="price = [1, 2]")


@pytest.mark.parametrize(
    ("header", "factor"), [("price", 1), ("Price (EUR/MWh)", 1e-3), ("ct/kWh", 0.01), ("Rate [$/kWh]", 1)]
)
def test_a_file_of_prices_is_converted_to_a_price_a_kwh(tmp_path, header, factor):
    files = {"prices.csv": f"time,{header}\n06:00,30\n22:00,-2\n"}
    price = read(tmp_path, files, tariff='file = "prices.csv"').price
    np.testing.assert_allclose(price, factor * np.array([30] * 3 + [-2] * 8 + [30] * 2))


@pytest.mark.parametrize("cell", ["-$0.25", "($0.25)", "0.25-", "-25 ct"])
def test_a_negative_price_may_be_written_as_in_accounts(tmp_path, cell):
    files = {"prices.csv": f"time,price\n00:00,{cell}\n"}
    np.testing.assert_allclose(read(tmp_path, files, tariff='file = "prices.csv"').price, -0.25)


def test_the_cost_is_that_of_the_energy_drawn_from_the_grid(tmp_path):
    fleet = 'file = "fleet.csv"\nefficiency = 0.9'
    scenario = read(tmp_path, fleet=fleet, tariff="price = 0.2")
    result = solve(scenario, "uncontrolled")
    assert result.summary()["cost"] == pytest.approx(0.2 * (40.5 + 22.125) / 0.9)
    assert measured(result.scenario)[1]["cost"] == result.cost
    assert dict(describe(result))["Cost"].startswith("13.92 ")


def test_least_cost_needs_a_tariff(tmp_path):
    assert "needs a [tariff]" in refusal(tmp_path, solver='objective = "cost"')
    with pytest.raises(InputError, match=r"needs a \[tariff\]"):
        read(tmp_path).with_options(objective="cost")


def test_a_sweep_tells_tariffs_and_objectives_apart(tmp_path):
    plain, cheap, dear = (read(tmp_path, tariff=keys) for keys in (None, "price = 1", "price = 2"))
    assert len({*map(fingerprint, (plain, cheap, dear, dear.with_options(objective="cost")))}) == 4
