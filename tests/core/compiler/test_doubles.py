import numpy as np
import pytest

from spmds_core.compiler.doubles import read, transpose, write
from spmds_core.compiler.jit import compiled
from spmds_core.compiler.lanes import FLOATS, WIDTH
from spmds_core.compiler.memory import at, view
from spmds_py.engine.memory import aligned


@compiled
def copy_first(source, count, target):
    write(at(target, 1), count, read(at(source, 0), count))


@compiled
def turn(tile, count):
    transpose(view(tile, FLOATS), count, view(tile, FLOATS))


@pytest.mark.parametrize("count", range(1, WIDTH + 1))
def test_a_write_touches_only_its_lanes(count):
    source, target = np.arange(1.0, WIDTH + 1), np.zeros(WIDTH + 2)
    copy_first(source, count, target)
    assert target.tolist() == [0, *source[:count], *[0] * (WIDTH + 1 - count)]


@pytest.mark.parametrize("count", [1, 5, WIDTH])
def test_a_tile_is_transposed_in_place(count):
    tile, before = aligned((WIDTH, WIDTH)), np.arange(WIDTH**2).reshape(WIDTH, WIDTH)
    tile[:] = before
    turn(tile, count)
    assert np.array_equal(tile[:, :count], before[:count].T)
