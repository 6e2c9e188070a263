"""An OpenDSS model's own load shapes, averaged into slots."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from spmds_py.model.checks import Floats
from spmds_py.model.circuit import Phasors, Profiles


def own_profiles(
    dss: Any, loads: Sequence[str], kva: Phasors, generators: Sequence[str], edges_hours: Floats, yearly: bool
) -> Profiles | None:
    """Each element follows its yearly or daily shape, or the other if it has only that one."""
    flat, value = np.ones(len(edges_hours) - 1), dss.Properties.Value

    @cache
    def means(name: str) -> tuple[Floats, Floats | None, bool]:
        shapes = dss.LoadShape
        shapes.Name(name)
        hours = None if shapes.HrInterval() else shapes.TimeArray()
        p, q = (
            _means(points, shapes.HrInterval(), hours, edges_hours) if len(points) == shapes.Npts() else None
            for points in (shapes.PMult(), shapes.QMult())
        )
        return flat if p is None else p, q if q is not None and q.any() else None, shapes.UseActual()

    def shape_of(element: str) -> tuple[Floats, Floats | None, bool]:
        dss.Circuit.SetActiveElement(element)
        keys = {key.lower() for key in dss.CktElement.AllPropertyNames()}
        if "status" in keys and value("status").lower() == "fixed":
            return flat, None, False
        names = [
            value(key) for key in (("yearly", "daily") if yearly else ("daily", "yearly")) if key in keys
        ]
        return next((means(name) for name in names if name), (flat, None, False))

    drawn = np.empty((len(loads), len(flat)), complex)
    for row, name, own in zip(drawn, loads, kva, strict=True):
        p, q, actual = shape_of(f"Load.{name}")
        if actual:
            row[:] = p + 1j * (p * own.imag / (own.real or 1) if q is None else q)
        else:
            row[:] = own.real * p + 1j * own.imag * (p if q is None else q)
    output = np.empty((len(generators), len(flat)))
    for factors, name in zip(output, generators, strict=True):
        p, _, actual = shape_of(name)
        dss.Circuit.SetActiveElement(name)
        factors[:] = p / (float(value("kW")) or 1) if actual and name.startswith("Generator.") else p
    return Profiles(flat, output, drawn) if means.cache_info().currsize else None


def _means(points: Floats, interval: float, hours: Floats | None, edges: Floats) -> Floats:
    """A shape repeats. At even steps a point holds for the step that ends at it; else it is interpolated."""
    if hours is None:
        times, sums = np.arange(len(points) + 1) * interval, np.r_[0, points.cumsum() * interval]
    else:
        times = np.union1d(np.r_[0, hours], edges % hours[-1])
        heights = np.interp(times, hours, points)
        sums = np.r_[0, np.cumsum(np.diff(times) * (heights[1:] + heights[:-1]) / 2)]
    laps, within = np.divmod(edges, times[-1])
    return np.diff(laps * sums[-1] + np.interp(within, times, sums)) / np.diff(edges)
