import numpy as np
import pytest

from spmds_py import load
from tests.py.scenario_files import FEEDER, read, refusal

OPEN_TIE = "oak,farm,0.1,0.02,2.5,0\n"


def with_column(header, cells, table=FEEDER):
    rows = zip(table.splitlines(), [header, *cells], strict=True)
    return {"feeder.csv": "".join(f"{row},{cell}\n" for row, cell in rows)}


def test_a_source_that_a_reversed_first_row_moved_is_named_in_a_note(tmp_path):
    files = {"feeder.csv": FEEDER.replace("sub,corner", "corner,sub")}
    assert read(tmp_path, files).notes == ("Took bus 'corner', which no line leads to, as the source.",)
    named = read(tmp_path, files, feeder='file = "feeder.csv"\nkv = 11\nsource = "sub"')
    assert (named.feeder.buses[0], named.notes) == ("sub", ())
    assert read(tmp_path).notes == load("ieee123").notes == ()


@pytest.mark.parametrize(("yes", "no"), [("TRUE", "FALSE"), ("1", "0"), ("", "open")])
def test_a_line_out_of_service_is_left_out_and_counted(tmp_path, yes, no):
    got = read(tmp_path, with_column("In service", [yes] * 4 + [no], FEEDER + OPEN_TIE))
    clean = read(tmp_path).feeder
    assert (got.feeder.buses, got.feeder.load_kw.tolist()) == (clean.buses, clean.load_kw.tolist())
    assert "not in service (1, first row 6), and the 2.5 kW" in got.notes[0]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("1 1 maybe 1 0", "row 4, in_service: 'maybe' is neither true nor false"),
        ("0 0 0 0 0", "no line is in service"),
        ("0 1 1 1 1", "row 6, to_bus: the line from 'oak' to 'farm' closes a loop"),
        ("1 0 1 1 0", "row 4, from_bus: buses '007' and 'farm' are on an island"),
    ],
)
def test_faults_beside_lines_out_of_service_keep_their_rows(tmp_path, cells, cause):
    assert cause in refusal(tmp_path, with_column("in_service", cells.split(), FEEDER + OPEN_TIE))


@pytest.mark.parametrize(("header", "rating"), [("Rating (kVA)", "13"), ("limit_mva", "0.013")])
def test_a_kva_rating_leaves_room_for_the_lines_kvar(tmp_path, header, rating):
    got = read(tmp_path, with_column(header, ["", rating, "", ""]))  # 5 kvar cross the second line
    np.testing.assert_allclose(got.feeder.limit_kw, [np.inf, np.inf, 12, np.inf, np.inf])
    assert "kVA rating" in got.notes[0]


def test_the_lower_of_two_limits_holds_and_a_rating_must_be_positive(tmp_path):
    both = with_column("limit_kw,limit_kva", ["5,", "20,13", ",", ","])
    np.testing.assert_allclose(read(tmp_path, both).feeder.limit_kw[1:3], [5, 12])
    assert "row 3, kVA: -13 must be at least" in refusal(tmp_path, with_column("kVA", ["", "-13", "", ""]))
