"""Seeded families of charging sites.

site = make("car_park", seed=3)
result = solve(site.scenario())
site.overrun(result.schedule_kw), site.optimum(), site.most_energy_kwh()
"""

from dataclasses import replace
from zlib import crc32

import numpy as np

from .judge import Site

HOMES = [(0, 0.35), (5, 0.3), (7.5, 0.6), (10, 0.42), (13, 0.5), (16, 0.62), (19, 1), (22, 0.58)]
OFFICES = [(0, 0.25), (5, 0.3), (9, 0.65), (13, 1), (17, 0.65), (21, 0.3)]
SUN = [(0, 0), (7, 0), (10, 0.5), (13, 1), (16, 0.5), (19, 0)]


def profile(points, start, slots=56, hours=0.25):
    return np.interp(start + hours * (np.arange(slots) + 0.5), *zip(*points, strict=True), period=24)


def noisy(rng, peak_kw, shape, noise):
    return np.outer(peak_kw, shape) * rng.lognormal(0, noise, (len(peak_kw), len(shape)))


def cars(rng, bus, powers, comes, goes, kwh, span=14, fullest=0.9):
    """A site's fleet. Stays begin and end on whole minutes."""
    comes = np.clip(comes, 0, span - 1 / 3)
    stay = np.round(60 * np.c_[comes, np.clip(goes, comes + 1 / 3, span)]) / 60
    max_kw = rng.choice(np.array(powers, float), len(bus))
    return {
        "bus": bus,
        "max_kw": max_kw,
        "kwh": np.minimum(kwh, fullest * max_kw * np.diff(stay)[:, 0]),
        "stay": stay,
    }


def commuters(rng, bus, start=17, span=14, powers=(3.7, 7.4, 11)):
    count = len(bus)
    evening = 24 * rng.integers(max(span // 24, 1), size=count) - start
    comes, goes = evening + rng.normal(18.5, 1.5, count), evening + rng.normal(31, 1, count)
    return cars(rng, bus, powers, comes, goes, rng.uniform(4, 40, count), span)


def unlimited(parent, ohm, kv, base_kw, fleet, **rest):
    """`parent`, `ohm` and `base_kw` are for the buses after the source."""
    base_kw = np.vstack([0 * base_kw[0], base_kw])
    return Site(
        np.r_[0, parent], np.r_[0, ohm], kv, base_kw, limit_kw=np.full(len(base_kw), np.inf), **fleet, **rest
    )


def levelled(site, group, loads):
    """A schedule in which each car fills the valley of `loads[group[car]]`, by turns."""
    kw, loads, most = np.zeros_like(site.cap), loads.copy(), site.cap * site.max_kw[:, None]
    for car in np.tile(np.arange(len(kw)), 3):
        others = loads[group[car]] - kw[car]
        heights = np.sort(np.r_[others, others + most[car]])
        filled = np.clip(heights[:, None] - others, 0, most[car]).sum(1)
        kw[car] = np.clip(np.interp(site.kwh[car] / site.hours, filled, heights) - others, 0, most[car])
        loads[group[car]] = others + kw[car]
    return kw


def with_voltage_limit(rng, site, impossible=0.1):
    """Tighter than plain valley filling meets, and looser than levelling each branch does."""
    branch = np.arange(len(site.parent))
    for bus in np.flatnonzero(site.parent > 1):
        branch[bus] = branch[site.parent[bus]]
    schedules = (levelled(site, group, site.flows()) for group in (0 * site.bus, branch[site.bus]))
    low, high = sorted(np.sqrt(site.squared_voltage(kw).min()) for kw in schedules)
    if rng.random() < impossible:
        return replace(site, v_min_pu=high + rng.uniform(0.002, 0.01))
    return replace(site, v_min_pu=low + rng.uniform(0.5, 0.98) * (high - low) - 1e-5)


def with_line_limits(rng, site, buses, least, most):
    """So much above the peaks of a schedule that levels each bus."""
    peak_kw, limit_kw = site.flows(levelled(site, site.bus, site.base_kw)).max(1), site.limit_kw.copy()
    limit_kw[buses] = np.maximum(peak_kw[buses], 1) * rng.uniform(1 + least, 1 + most, len(buses))
    return replace(site, limit_kw=limit_kw)


def houses(rng, homes=None, count=None, slots=56, hours=0.25, start=17):
    """A transformer with up to four cables of homes."""
    homes, span = homes or int(rng.integers(12, 60)), round(slots * hours)
    parent = np.arange(homes + 1)
    parent[1 + rng.permutation(homes)[: rng.integers(1, 5)]] = 1
    base_kw = noisy(rng, np.r_[0, rng.uniform(0.8, 2.5, homes)], profile(HOMES, start, slots, hours), 0.25)
    count = count or max(round(homes * rng.uniform(0.4, 1.2)), 2) * max(span // 24, 1)
    fleet = commuters(rng, rng.integers(2, homes + 2, count), start, span)
    return unlimited(parent, np.r_[0.004, rng.uniform(0.002, 0.009, homes)], 0.4, base_kw, fleet, hours=hours)


def street(rng, **size):
    return with_voltage_limit(rng, houses(rng, **size))


def transformers(rng, count=None):
    """An 11 kV feeder of transformers, each with about six cars and a tight rating."""
    count = count or int(rng.integers(100, 220))
    trunk = count // 5
    parent = np.r_[0, 1 + rng.integers(np.maximum(np.arange(1, trunk) - 3, 0), np.arange(1, trunk))]
    parent = np.r_[parent, rng.integers(1, trunk + 1, count)]
    ohm = np.r_[rng.uniform(20, 60, trunk) / count / trunk, rng.uniform(8, 20, count)]
    base_kw = noisy(rng, np.r_[np.zeros(trunk), rng.uniform(8, 30, count)], profile(HOMES, 17), 0.1)
    rated = 1 + trunk + np.arange(count)
    fleet = commuters(rng, np.repeat(rated, np.maximum(rng.poisson(rng.uniform(2, 10, count)), 1)))
    return with_line_limits(rng, unlimited(parent, ohm, 11, base_kw, fleet, v_min_pu=0.9), rated, 0.01, 0.15)


def car_park(rng):
    """An office's main fuse over its floors' and their panels'. The upper ones may be too small."""
    floors, panels, bays = rng.integers([2, 2, 4], [5, 6, 12])
    parent = np.r_[0, np.ones(floors, int), 2 + np.arange(floors * panels) // panels]
    base_kw = noisy(rng, rng.uniform(50, 300) * (parent == 0), profile(OFFICES, 6), 0.03)
    bus = 2 + floors + np.arange(floors * panels * bays) // bays
    comes = rng.normal(2.5, 1.2, len(bus))
    fleet = cars(
        rng, bus, (7.4, 11, 22), comes, comes + rng.uniform(3, 10, len(bus)), rng.uniform(5, 35, len(bus))
    )
    site = unlimited(parent, np.full(len(parent), rng.choice([0, 1e-4])), 0.4, base_kw, fleet, v_min_pu=0.9)
    site = with_line_limits(rng, site, 1 + np.arange(len(parent)), 0.01, 0.25)
    site.limit_kw[1 : 2 + floors] *= rng.uniform(0.85, 1, 1 + floors)
    return site


def depot(rng):
    """Trucks of 150 to 350 kW beside vans of 3.7 kW, on three boards under one connection."""
    count = rng.integers(2, 15)
    comes, stays, kwh = rng.uniform([0, 1, 100], [8.5, 8.5, 500], (count, 3)).T
    trucks = cars(rng, rng.integers(2, 4, count), (150, 250, 350), comes, comes + stays, kwh)
    vans = commuters(rng, rng.integers(3, 5, rng.integers(10, 80)), powers=[3.7])
    fleet = {key: np.concatenate([trucks[key], vans[key]]) for key in vans}
    base_kw = noisy(rng, [rng.uniform(50, 300), 0, 0, 10], profile(HOMES, 17), 0.1)
    site = unlimited([0, 1, 1, 1], [0.001, 0.002, 0.002, 0.01], 0.4, base_kw, fleet, v_min_pu=0.85)
    return with_line_limits(rng, site, np.arange(1, 5), 0.005, 0.1)


def small(rng):
    return rng.choice([street, car_park, depot])(rng)


def solar(rng):
    """Roofs export by day, and the cars are there to take it."""
    site = houses(rng, start=6)
    roof_kw = rng.uniform(3, 12, len(site.parent)) * (rng.random(len(site.parent)) < 0.6) * (site.parent > 0)
    comes, stays, kwh = rng.uniform([0, 5, 4], [5, 12, 35], (len(site.bus), 3)).T
    fleet = cars(rng, site.bus, (3.7, 7.4, 11), comes, comes + stays, kwh)
    base_kw = site.base_kw - noisy(rng, roof_kw, profile(SUN, 6), 0.1)
    return with_voltage_limit(rng, replace(site, base_kw=base_kw, **fleet))


def flat(rng):
    """Like cars on a level or absent base load, so that everything ties."""
    site = houses(rng)
    fleet = cars(rng, site.bus, [7.4], 0.0 * site.bus, rng.choice([7, 14], len(site.bus)), 20)
    base_kw = rng.integers(2) * site.base_kw[:, :1] * np.ones(56)
    return with_voltage_limit(rng, replace(site, base_kw=base_kw, rho=float(rng.integers(2)), **fleet))


def short_windows(rng):
    """Posts at which one short stay follows another."""
    site, posts = houses(rng, int(rng.integers(4, 20)), slots=96, start=0), rng.integers(1, 8)
    comes, goes = rng.uniform(1 / 3, 1.5, (posts, 16)).cumsum(1).reshape(-1, 2).T
    bus = np.repeat(rng.integers(2, len(site.parent), posts), 8)
    fleet = cars(rng, bus, (11, 22, 50), comes, goes, rng.uniform(3, 30, len(bus)), 24, 0.97)
    return with_voltage_limit(rng, replace(site, **fleet))


def at_edge(rng, margin):
    if rng.random() < 0.5:
        site = houses(rng, int(rng.integers(8, 35)))
        return replace(site, v_min_pu=site.edge("voltage") - margin)
    site = rng.choice([car_park, depot])(rng)
    return replace(site, limit_kw=site.limit_kw * site.edge("lines") * (1 + margin))


def big_base(rng):
    """A town a thousand times the fleet's size shares the source."""
    site = small(rng)
    town_kw = 1000 * site.mean_kw * (1 + rng.choice([0, 0.001, 0.3]) * (profile(HOMES, 17) - 0.5))
    return replace(site, base_kw=np.vstack([town_kw, site.base_kw[1:]]))


def many_cars(rng):
    parent = np.r_[0, 1, 1, 1, 1 + rng.integers(np.maximum(np.arange(4, 60) - 5, 1), np.arange(4, 60))]
    base_kw = noisy(rng, rng.uniform(50, 250, 60), profile(HOMES, 17), 0.05)
    fleet = commuters(rng, rng.integers(2, 61, rng.integers(5000, 8000)))
    return with_voltage_limit(rng, unlimited(parent, rng.uniform(0.02, 0.12, 60), 11, base_kw, fleet), 0)


def overloaded(rng):
    """A site with 60 to 95 % of the room that it had."""
    site, left = small(rng), rng.uniform(0.6, 0.95)
    if np.isfinite(site.limit_kw).any():
        return replace(site, limit_kw=left * site.limit_kw + (1 - left) * site.flows().max(1) + 0.1)
    idle_pu = np.sqrt(site.squared_voltage().min())
    return replace(site, v_min_pu=min(1 - left * (1 - site.v_min_pu), idle_pu - 1e-4))


FAMILIES = {
    "street": street,
    "transformers": transformers,
    "car_park": car_park,
    "depot": depot,
    "few_cars": lambda rng: street(rng, homes=int(rng.integers(2, 12)), count=int(rng.integers(1, 3))),
    "rho_zero": lambda rng: replace(small(rng), rho=0.0),
    "rho_large": lambda rng: replace(small(rng), rho=10.0 ** rng.choice([2, 4, 6])),
    "solar": solar,
    "flat": flat,
    "slots_96": lambda rng: street(rng, slots=96, start=12),
    "slots_288": lambda rng: street(rng, homes=int(rng.integers(10, 30)), slots=288, hours=1 / 12, start=12),
    "slots_672": lambda rng: street(rng, homes=int(rng.integers(8, 20)), slots=672, start=12),
    "short_windows": short_windows,
    "just_feasible": lambda rng: at_edge(rng, 10.0 ** -rng.integers(3, 7)),
    "just_infeasible": lambda rng: at_edge(rng, -(10.0 ** -rng.integers(3, 5))),
    "big_base": big_base,
    "many_cars": many_cars,
    "overloaded": overloaded,
}


def make(family, seed, **size):
    return FAMILIES[family](np.random.default_rng([seed, crc32(family.encode())]), **size)


def tariff(site, seed):
    """By turns: three rates with many ties, hourly market prices, and a price a slot. Some are negative."""
    rng, slots = np.random.default_rng(seed), site.base_kw.shape[1]
    if seed % 3 == 0:
        return np.repeat(rng.choice([0.1, 0.2, 0.35], slots), 8)[:slots]
    return np.repeat(rng.normal(0.08, 0.1, slots), 4 if seed % 3 == 1 else 1)[:slots]
