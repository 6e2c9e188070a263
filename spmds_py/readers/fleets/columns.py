"""What the columns of a fleet file and of a charging log may be called."""

from collections.abc import Collection
from dataclasses import replace

from spmds_py.readers.tables.columns import Column, time_columns
from spmds_py.readers.tables.zones import ZONE

_ARRIVAL = (
    "arrivaltime arrive arrives arrival1 plugin plugintime pluggedin startplugin connectiontime connect "
    "connected startdatetime starttime sessionstart chargingstart transactionstart utctransactionstart start "
    "arrival arrived started begin connection created from return returns back in ankunft beginn erstellt von"
)
_DEPARTURE = (
    "departuretime depart departs departure1 plugout plugouttime unplug unplugged endplugout disconnecttime "
    "disconnect disconnected leave leaves deadline enddatetime endtime stoptime sessionend transactionstop "
    "utctransactionstop end stop departure departed ended stopped disconnection finished finish to until "
    "readyby out abfahrt ende beendet bis"
)
_METER = (
    "meter{0} {0}meter {0}value meter{0}value {0}reading meterreading{0} {0}meterreading {0}metervalue {0}*"
)
_SOC = "{0}soc soc{0} socat{0} socon{0} {0}stateofcharge stateofchargeat{0} {0}charge* {0}battery* {0}*"


def _each(forms: str, words: str) -> str:
    return " ".join(forms.format(word) for word in words.split())


_COLUMNS = (
    Column("id", "evid ev carid car vehicleid vehicle sessionid transactionid name chargerid"),
    Column(
        "bus",
        "node busid busname nodeid busnumber",
        if_missing=", or give the key `bus`. A charging log without buses goes under `log`",
    ),
    Column(
        "max_kw",
        "max maxpower pmax power chargerpower chargingpower ratedpower charger rating * maxchargingpower "
        "maxchargepower chargerrating chargerate* maxcurrent* current* chargingcurrent* ratedcurrent* imax*",
        "kW kVA A",
    ),
    Column("phase", aid=True),
    Column("phases", "nphases numberofphases phasecount phasen", aid=True),
    Column("volts", "voltage volts", "V", aid=True),
    Column(
        "energy_kwh",
        "energy energyneeded energyrequired requiredenergy energydemand need demand totalenergy "
        "energydelivered delivered* chargedenergy el * total* needed* required* charged* energycharged "
        "deliveredenergy energyconsumed energyadded consumption* usage* energie lademenge",
        "kWh",
        required=True,
        by_unit=True,
        instead="meter_stop soc",
    ),
    Column(
        "meter_start",
        _each(_METER, "start begin initial") + " anfangszählerstand zählerstandstart",
        "kWh",
        aid=True,
    ),
    Column(
        "meter_stop", _each(_METER, "stop end final") + " endzählerstand zählerstandende", "kWh", aid=True
    ),
    Column(
        "soc",
        _each(_SOC, "arrival start initial in return") + " soc stateofcharge battery* charge*",
        "pu",
        aid=True,
    ),
    Column("target_soc", _each(_SOC, "target departure end final required out"), "pu", aid=True),
    Column(
        "battery_kwh", "battery batterysize batterycapacity capacity usablecapacity packsize", "kWh", aid=True
    ),
    *time_columns("arrival", _ARRIVAL),
    *time_columns("departure", _DEPARTURE),
    Column("unit", "units uom energyunit", aid=True),
    ZONE,
)


def car_columns(required: Collection[str], **more_names: str) -> list[Column]:
    """The columns that both kinds of table share. `more_names` are for the column of that name."""
    return [
        replace(one, required=one.name in required, others=f"{one.others} {more_names.get(one.name, '')}")
        for one in _COLUMNS
    ]
