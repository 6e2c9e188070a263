"""SPMDS's dimension reduction: groups of nodes by K-means, and the voltages that each group watches."""

import hashlib
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from firmware_sim.files import cache_folder, write_whole
from spmds_core import __version__
from spmds_core.grid.tree import shared_path
from spmds_py.errors import InputError
from spmds_py.model import Feeder, Settings
from spmds_py.model.checks import Floats, Indices
from spmds_py.stopwatch import untimed

DEFAULT_GROUPS = 4
_EXACT_NODES = 256  # up to this many, K-means sees R itself
_DIRECTIONS = 32


@dataclass(frozen=True, eq=False)
class Grouping:
    group: Indices
    """Each node's group, from 0."""
    subsets: Indices
    """(r, n - d): the rows that each group watches."""


def subset_size(nodes: int, groups: int) -> int:
    """Theorem 1: the fewest rows a group, n - d, that still cover every node."""
    return -(-nodes // groups)


def group_nodes(feeder: Feeder, settings: Settings) -> Grouping:
    """The groups and subsets that the settings give, with K-means and Theorem 1 for the rest."""
    if settings.group_buses is not None:
        count, group = len(settings.group_buses), _given_groups(feeder, settings.group_buses)
    else:
        count = settings.groups or len(settings.subsets or ()) or min(DEFAULT_GROUPS, feeder.n)
        if count > feeder.n:
            raise InputError(f"solver groups: {count} is more than the feeder's {feeder.n} nodes")
        group = np.append(np.int32(0), _remembered_clusters(feeder, count))
    if settings.subsets is not None:
        return Grouping(group, _given_subsets(feeder, settings.subsets, count))
    size = subset_size(feeder.n, count)
    firsts = 1 + np.minimum(size * np.arange(count), feeder.n - size)
    return Grouping(group, np.add.outer(firsts, np.arange(size)).astype(np.int32))


def _nodes(feeder: Feeder, key: str, buses: Sequence[str]) -> list[int]:
    for bus in buses:
        if bus not in feeder.node_of:
            raise InputError(f"solver {key}: unknown bus {bus!r}")
    return [feeder.node_of[bus] for bus in buses]


def _given_groups(feeder: Feeder, lists: Sequence[Sequence[str]]) -> Indices:
    group = np.full(feeder.n + 1, -1, np.int32)
    for number, buses in enumerate(lists):
        for node in _nodes(feeder, "group_buses", buses):
            if group[node] >= 0:
                raise InputError(f"solver group_buses: bus {feeder.buses[node]!r} is listed twice")
            group[node] = number
    for node in 1 + np.flatnonzero(group[1:] < 0)[:1]:
        raise InputError(f"solver group_buses: bus {feeder.buses[node]!r} is in no group")
    return np.maximum(group, 0)


def _given_subsets(feeder: Feeder, lists: Sequence[Sequence[str]], count: int) -> Indices:
    if len(lists) != count or len(set(map(len, lists))) != 1:
        raise InputError(f"solver subsets: expected {count} lists of one length, one for each group")
    subsets = np.array([_nodes(feeder, "subsets", buses) for buses in lists], np.int32)
    for node in np.setdiff1d(feeder.order, subsets)[:1]:
        raise InputError(f"solver subsets: no group watches bus {feeder.buses[node]!r}")
    return subsets


def _remembered_clusters(feeder: Feeder, count: int) -> Indices:
    """`_clusters`, kept on disk: importing scikit-learn takes longer than all the rest of a run."""
    if count == 1:
        return np.zeros(feeder.n, np.int32)
    key = hashlib.sha256(
        f"{__version__} {count} ".encode() + feeder.parent.tobytes() + feeder.r_ohm.tobytes()
    )
    with untimed():
        folder = cache_folder("groups")
    if folder is not None:
        with suppress(OSError, ValueError):
            labels = np.fromfile(folder / key.hexdigest(), np.int32)
            if len(labels) == feeder.n and 0 <= labels.min() <= labels.max() < count:
                return labels
    labels = _clusters(feeder, count)
    if folder is not None:
        with suppress(OSError):
            write_whole(folder, {key.hexdigest(): labels.tobytes()})
    return labels


def _clusters(feeder: Feeder, count: int) -> Indices:
    """K-means on R's columns. Groups are numbered by their first node, as in the paper's tables."""
    with untimed():
        from sklearn.cluster import KMeans
        from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        # Switches make nodes equal, so a group may stay empty.
        warnings.simplefilter("ignore", ConvergenceWarning)
        labels = KMeans(count, n_init=10, random_state=0).fit_predict(_columns(feeder))
    _, first, index = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[index].astype(np.int32)


def _columns(feeder: Feeder) -> Floats:
    """R's columns, or on a large feeder their coordinates along R's leading eigenvectors.

    R's eigenvalues fall fast, so those keep the distances between columns, and R is never formed.
    """
    if feeder.n <= _EXACT_NODES:
        return feeder.resistance_matrix()
    points = np.random.default_rng(0).standard_normal((feeder.n + 1, _DIRECTIONS))
    for _ in range(4):
        points = np.ascontiguousarray(np.linalg.qr(points).Q)
        shared_path(feeder.parent, feeder.order, feeder.r_ohm, points)
    return points[1:]
