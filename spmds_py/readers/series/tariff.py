"""The `[tariff]` section: the price of a kWh in each slot."""

import re

import numpy as np

from spmds_py.model import Horizon
from spmds_py.model.checks import Floats
from spmds_py.readers.section import Section
from spmds_py.readers.tables.columns import Column

from .one_value import listed, read_one_value
from .readings import SERIES_KEYS, Readings

_PRICE = Column(
    "price",
    "price tariff rate unitrate unitprice importprice dayaheadprice spotprice marketprice energyprice "
    "electricityprice preis prijs prix pris valueincvat lmp rrp buy buyprice purchaseprice cost "
    "state value *",
    "price money",
    by_unit=True,
)
_DEAREST = 5
"""Few currencies put a kWh above this."""

_CHEAPEST = 1e-3


def read_tariff(section: Section, horizon: Horizon) -> tuple[Floats, list[str]]:
    """Each slot's mean price, and what was assumed."""
    section.allow(["price", "file", *SERIES_KEYS])
    if ("price" in section) == ("file" in section):
        raise section.error("price", "give either a price, such as price = 0.25, or a `file` of prices")
    if "price" in section:
        section.allow(["price"], "beside a price")
        price = listed(section, "price", horizon)
        return price, _doubts(price)
    table = read_one_value(section, [_PRICE])
    price = Readings(table, horizon, "tariff").means("price")[0]
    in_small_coin = re.search("(?i)jpy|¥|huf|inr|czk", table.units["price"].text)
    return price, table.notes() + ([] if in_small_coin else _doubts(price))


def _doubts(price: Floats) -> list[str]:
    usual, most = np.median(np.abs(price)), np.abs(price).max()
    if usual > _DEAREST:
        return [
            f"The tariff was read as about {usual:,.4g} for one kWh, which looks like cents, or the price "
            'of a MWh. For a file, set units = { price = "ct/kWh" } or "EUR/MWh" if it is.'
        ]
    if most > max(_DEAREST, 20 * usual):
        return [
            f"The tariff reaches {most:,.4g} for one kWh beside a usual {usual:.3g}, which looks like cents."
        ]
    if 0 < most < _CHEAPEST:
        return [f"The tariff was read as at most {most:.3g} for one kWh, which looks like the price of a Wh."]
    return []
