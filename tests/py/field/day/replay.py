"""Sites with a little room to spare, and a judge of `setpoints.csv` that shares nothing with the product."""

import csv
from dataclasses import replace

import numpy as np

from tests import sites

ROUGH = {"loss": 0.3, "upload_loss": 0.3, "reboot": 0.01}


def roomy(family, seed, **size):
    """30 % more of the room that the base load leaves on each line, and 0.005 p.u. more on the voltage."""
    site = sites.make(family, seed, **size)
    base_kw = site.flows().max(1)
    return replace(site, limit_kw=base_kw + 1.3 * (site.limit_kw - base_kw), v_min_pu=site.v_min_pu - 0.005)


class Replay:
    """Every car's current and power in every second."""

    def __init__(self, site, folder):
        self.site, seconds = site, round(3600 * site.hours)
        self.amps, self.kw = np.zeros((2, len(site.bus), seconds * site.base_kw.shape[1]))
        with (folder / "setpoints.csv").open() as file:
            for row in csv.DictReader(file):
                rest = np.s_[int(row["id"].removeprefix("ev")) - 1, int(row["seconds"]) :]
                self.amps[rest], self.kw[rest] = float(row["amps"]), float(row["kw"])
        changes = np.flatnonzero(np.diff(self.kw, prepend=-1).any(0))
        moments = np.union1d(changes, np.arange(0, self.kw.shape[1], seconds))
        each = replace(site, base_kw=site.base_kw[:, moments // seconds])
        self.loading = (each.flows(self.kw[:, moments]) / site.limit_kw[:, None]).max()
        self.voltage_pu = np.sqrt(each.squared_voltage(self.kw[:, moments]).min())
        self.delivered = np.minimum(self.kw.sum(1) / 3600, site.kwh).sum() / site.kwh.sum()

    def check(self):
        site, second = self.site, np.arange(self.kw.shape[1])
        assert self.loading <= 1 + 1e-8
        assert self.voltage_pu >= site.v_min_pu - 1e-9
        assert ((self.amps == 0) | ((self.amps >= 6) & (self.amps <= 80))).all()
        assert (self.kw <= site.max_kw[:, None]).all()
        comes, goes = np.round(3600 * site.stay).T[:, :, None]
        assert not self.kw[(second < comes) | (second >= goes)].any()
        assert (self.kw.sum(1) / 3600 <= site.kwh + site.max_kw / 1000).all()
        return self

    @property
    def least_seconds_between_starts(self):
        starts = np.diff(self.kw > 0, prepend=False) & (self.kw > 0)
        return min(np.diff(np.flatnonzero(own)).min(initial=10**9) for own in starts)
