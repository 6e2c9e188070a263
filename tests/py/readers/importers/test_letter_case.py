import pytest

from spmds_py import InputError, from_opendss

pytest.importorskip("opendssdirect")

MASTER = """\
new circuit.t basekv=0.4 pu=1 mvasc3=1000 mvasc1=1000
{}
new load.h bus1=h kv=0.4 kw=3 pf=1
set voltagebases=[0.4]
calcv
"""
LINE = "new line.l1 bus1=sourcebus bus2=h r1=0.1 x1=0.02 r0=0.4 x0=0.08 c1=0 c0=0 length=1\n"


def imported(folder, command, files):
    for name, text in ({"model/master.dss": MASTER.format(command)} | files).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return from_opendss(folder / "model/master.dss")


@pytest.mark.parametrize(
    ("command", "files"),
    [
        ("redirect Lines.dss", {"model/lines.dss": LINE}),
        ("Redirect LINES ! no ending", {"model/lines.dss": LINE}),
        ('Redirect "..\\Shared\\My Lines.DSS"', {"shared/my lines.dss": LINE}),
        ("Compile (Parts/All.dss)", {"model/parts/all.dss": "redirect L.dss", "model/parts/l.DSS": LINE}),
        (f"{LINE}new loadshape.s npts=2 mult=(file=Shape.CSV)", {"model/shape.csv": "1\n2\n"}),
        (f"{LINE}Buscoords XY.csv", {"model/xy.csv": "h,1,2\n"}),
    ],
)
def test_a_file_is_found_in_any_letter_case_and_nothing_is_left_behind(tmp_path, command, files):
    feeder = imported(tmp_path, command, files)
    assert feeder.r_ohm[feeder.node_of["h"]] == pytest.approx(0.1)
    assert sum(path.is_file() for path in tmp_path.rglob("*")) == len(files) + 1


def test_an_error_names_the_users_own_folder(tmp_path):
    with pytest.raises(InputError, match=f'file: "{tmp_path}/model/Lines.dss"'):
        imported(tmp_path, "redirect Lines.dss", {"model/lines.dss": "new line.l1 bogus=1"})


def test_two_files_that_differ_only_in_case_are_not_chosen_between(tmp_path):
    (tmp_path / "probe").touch()
    if (tmp_path / "PROBE").exists():
        pytest.skip("this file system ignores case")
    with pytest.raises(InputError, match=r"could be 'LINES\.dss' or 'lines\.dss'"):
        imported(tmp_path, "redirect Lines.dss", {"model/lines.dss": LINE, "model/LINES.dss": LINE})
