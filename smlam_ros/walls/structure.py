"""The search for parallel and perpendicular walls (Newman et al. §III-B)."""

from __future__ import annotations

import math

import numpy as np

from .backend import WallEkf

_STDDEV = math.radians(0.5)  # by which builders miss a right angle
_GATE = 3.84  # chi-squared with 1 degree of freedom, at 95%
_VAGUE = math.radians(3) ** 2  # a relative angle known worse than this would pass by chance
_SHORTEST = 1.0  # m
_TRIES = 8  # random pairs in a round
_RELATIONS = 2  # for each wall; the same belief must not be counted again and again


class Structure:
    def __init__(self, backend: WallEkf) -> None:
        self._backend, self._random = backend, np.random.default_rng(0)
        self._partners: dict[int, set[int]] = {}

    def browse(self) -> None:
        """Try random pairs. One that passes the test gives an artificial observation."""
        backend, vehicle = self._backend, self._backend.vehicle
        partners = self._partners = {k: v for k, v in self._partners.items() if k in backend.walls}
        walls = [one for one in backend.nearby if one.verified and one.end - one.start >= _SHORTEST]
        for _ in range(_TRIES if len(walls) > 1 else 0):
            first, second = (walls[n] for n in self._random.choice(len(walls), 2, replace=False))
            own = partners.setdefault(second.id, set())
            if len(own) >= _RELATIONS or first.id in own or second.id in partners.get(first.id, ()):
                continue
            variances = np.array([0.0, _STDDEV**2])
            angle = vehicle.relations([(first.id, second.id)], np.array([second.place]), variances)
            columns, slopes, innovation, noise = angle.rows(np.array([1]))
            miss = math.remainder(innovation[0], math.pi / 2)
            variance = float(vehicle.core.spread(columns, slopes, noise)[0, 0])
            if variance <= _VAGUE and miss**2 <= _GATE * variance:
                vehicle.core.update(columns, slopes, np.array([miss]), noise)
                own.add(first.id)
        backend.refresh()
