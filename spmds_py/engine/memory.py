"""Arrays for the SIMD kernels."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmds_core.compiler.lanes import WIDTH


def aligned(shape: tuple[int, ...], dtype: type = np.float32) -> NDArray[Any]:
    """Zeros that start on a multiple of `WIDTH` elements, as the SIMD loads require."""
    raw: NDArray[Any] = np.zeros(prod(shape) + WIDTH, dtype)
    skip = -raw.__array_interface__["data"][0] // raw.itemsize % WIDTH
    return raw[skip : skip + prod(shape)].reshape(shape)
