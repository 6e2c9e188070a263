"""A small scenario on disk, which the readers' tests vary."""

import pytest

from spmds_py import InputError, load

FEEDER = """\
from_bus,to_bus,r_ohm,x_ohm,load_kw,load_kvar
sub,corner,0.04,0.016,1212.5,4
corner,007,0.09,0.02,10,3
007,farm,1.165,0.03,6,2
corner,oak,0.11,0.02,0,0
"""
FLEET = """\
id,bus,max_kw,energy_kwh,arrival,departure
van,farm,11,40.5,19:00,06:00
Søren,007,7.4,22.125,20:30,07:30
"""
SECTIONS = {
    "feeder": 'file = "feeder.csv"\nkv = 11',
    "fleet": 'file = "fleet.csv"',
    "horizon": 'start = "19:00"\nslots = 13\nslot_minutes = 60',
}


def write(folder, files=None, top="", **sections):
    """Write the scenario with some files and sections replaced. A section of `None` is left out."""
    for name, content in ({"feeder.csv": FEEDER, "fleet.csv": FLEET} | (files or {})).items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    text = "".join(f"[{name}]\n{keys}\n" for name, keys in (SECTIONS | sections).items() if keys is not None)
    (path := folder / "scenario.toml").write_bytes(f"{top}\n{text}".encode())
    return path


def read(folder, files=None, **sections):
    return load(write(folder, files, **sections))


def refusal(folder, files=None, **sections):
    with pytest.raises(InputError) as caught:
        read(folder, files, **sections)
    return str(caught.value)
