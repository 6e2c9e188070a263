import re
from datetime import time

import numpy as np
import pytest
from openpyxl import Workbook

from tests.py.scenario_files import FEEDER, FLEET, SECTIONS, read, refusal

HEADER, _, ROWS = FLEET.partition("\n")
DATED = 'start = "2024-02-01 19:00"\nslots = 13\nslot_minutes = 60'


def european(text):
    return text.replace(",", ";").replace(".", ",")


def content(scenario):
    feeder, fleet = scenario.feeder, scenario.fleet
    arrays = (
        feeder.r_ohm,
        feeder.x_ohm,
        scenario.base_kw,
        scenario.base_kvar,
        fleet.max_kw,
        scenario.need,
        fleet.cap,
    )
    return feeder.buses, fleet.ids, fleet.buses, [np.round(array, 9).tolist() for array in arrays]


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "decimal commas": european,
    "thousands points": lambda text: european(text).replace("1212,5", "1.212,5"),
    "thousands commas": lambda text: text.replace("1212.5", '"1,212.5"'),
    "semicolons with points": lambda text: text.replace(",", ";"),
    "spaces": lambda text: text.replace(",", " , "),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "title and empty rows": lambda text: (
        "sep=,\nSite report, 2024\n\n" + text.replace("\n", "\n,,,\n\n# note\n")
    ),
    "header case": lambda text: text.partition("\n")[0].upper().replace("_", " ") + text[text.index("\n") :],
    "columns reversed": lambda text: "\n".join(",".join(row.split(",")[::-1]) for row in text.splitlines()),
    "a column of remarks": lambda text: text.replace("\n", ",remarks\n"),
    "totals": lambda text: text + "Total,,18.4,62.6,,\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_how_a_table_was_saved_does_not_change_it(tmp_path, form):
    files = {"feeder.csv": SAVED[form](FEEDER), "fleet.csv": SAVED[form](FLEET)}
    assert content(read(tmp_path, files)) == content(read(tmp_path))


@pytest.mark.parametrize(
    "cars",
    [
        "Vehicle,Node,Power (W),Energy [Wh],Plug in,Plug out\nvan,farm,11000,40500,7 PM,6:00 AM\n"
        "Søren,007,7400,22125,8:30 pm,07:30:00",
        f"{HEADER}\n,,(kW),(Wh),hh:mm,hh:mm\n"
        + ROWS.replace("40.5", "40500").replace("22.125", "22.125 kWh"),
        FLEET.replace("19:00", "01.02.2024 19:00").replace("06:00", "2 Feb 2024 6:00"),
        "id,bus,kW,kWh,start date,start time,end date,end time\n"
        "van,farm,11,40.5,2024-02-01,19:00,2024-02-02,06:00\n"
        "Søren,007,7.4,22.125,2024-02-01,20:30,2024-02-02,07:30",
    ],
)
def test_other_names_units_and_times_give_the_same_fleet(tmp_path, cars):
    assert content(read(tmp_path, {"fleet.csv": cars}, horizon=DATED)) == content(read(tmp_path))


@pytest.mark.parametrize(
    ("cars", "cause", "key"),
    [
        (
            FLEET.replace("19:00", "01/02/2024 19:00"),
            "row 2, arrival: '01/02/2024 19:00' could have",
            'date_order = "day-first"',
        ),
        (
            FLEET.replace("max_kw", "Leistung"),
            "no column 'max_kw' among 'id', 'bus', 'Leistung'",
            'columns = {max_kw = "Leistung"}',
        ),
        (
            FLEET.encode().replace(b"id,", b"\xa7\xc3\xb8\xc3\xb8\xc3\xb8\xc3\xb8\nid,"),
            "line 1: a byte here is not UTF-8",
            None,
        ),
        (FLEET.replace("40.5", "40,5"), "row 2: it has more cells than the header's 6", None),
        (FLEET.replace("arrival", "arrival,Arrival"), "two columns 'arrival'", None),
        (FLEET.replace("11", "1_1"), "'1_1' is not a number", None),
        (FLEET.replace("11", "11 A"), "'11 A' is not a number", None),
        (HEADER, "no rows below the header", None),
        ("", "the file is empty", None),
        (bytes(range(256)), "not text", None),
        (b"PK\x03\x04 cut short", "not a readable .xlsx", None),
    ],
)
def test_an_unclear_table_is_refused_and_the_offered_key_settles_it(tmp_path, cars, cause, key):
    assert cause in refusal(tmp_path, {"fleet.csv": cars}, horizon=DATED)
    if key:
        settled = read(tmp_path, {"fleet.csv": cars}, horizon=DATED, fleet=f"{SECTIONS['fleet']}\n{key}")
        assert content(settled) == content(read(tmp_path))


def test_three_digits_after_a_lone_mark_are_not_guessed(tmp_path):
    lines = {"feeder.csv": "from;to;r;kW\nsub;007;1;1.250\n007;farm;1;2\n"}
    assert "row 2, kW: '1.250' could be a decimal or thousands" in refusal(tmp_path, lines)
    for mark, kw in ((".", 1.25), (",", 1250)):
        assert (
            read(tmp_path, lines, feeder=f'{SECTIONS["feeder"]}\ndecimal = "{mark}"').feeder.load_kw[1] == kw
        )


@pytest.mark.parametrize(
    ("name", "encoding"), [("Müller", "cp1252"), ("Подстанция", "cp1251"), ("東京変電所", "cp932")]
)
def test_a_guessed_code_page_is_right_and_is_stated(tmp_path, name, encoding):
    scenario = read(tmp_path, {"fleet.csv": FLEET.replace("Søren", name).encode(encoding)})
    assert scenario.fleet.ids[1] == name
    assert f"read as {encoding}" in scenario.notes[0]


def test_the_encoding_key_outranks_the_guess(tmp_path):
    cars = {"fleet.csv": FLEET.replace("Søren", "Łódź").encode("cp852")}
    assert read(tmp_path, cars, fleet=f'{SECTIONS["fleet"]}\nencoding = "cp852"').fleet.ids[1] == "Łódź"


def test_a_car_called_total_is_not_taken_for_a_sum(tmp_path):
    assert read(tmp_path, {"fleet.csv": FLEET.replace("Søren", "Total")}).fleet.ids == ("van", "Total")


def test_one_workbook_can_hold_the_feeder_and_the_fleet(tmp_path):
    book = Workbook()
    book.active.append(["Notes on the site"])
    lines, cars = book.create_sheet("Lines"), book.create_sheet("Cars")
    for row in FEEDER.splitlines():
        lines.append(row.split(","))
    for row in (["Our cars"], [], HEADER.split(","), ["van", "farm", 11, 40.5, time(19), time(6)]):
        cars.append(row)
    cars.append(["Søren", 7, 7.4, 22.125, time(20, 30), "7:30 AM"])
    cars["B5"].number_format = "000"
    book.save(tmp_path / "site.xlsx")
    sections = {"feeder": 'file = "site.xlsx"\nkv = 11', "fleet": 'file = "site.xlsx"'}
    assert content(read(tmp_path, **sections)) == content(read(tmp_path))

    book.copy_worksheet(cars)["C4"] = 22
    book.save(tmp_path / "site.xlsx")
    assert "both fit" in refusal(tmp_path, **sections)
    assert read(tmp_path, fleet='file = "site.xlsx"\nsheet = "Cars Copy"').fleet.max_kw[0] == 22
