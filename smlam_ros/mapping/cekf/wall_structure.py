"""The search for parallel and perpendicular walls (Newman et al. §III-B)."""

from __future__ import annotations

import math

import numpy as np

from ...frontend.local_map import LocalMap
from .wall_filter import WallFilter

_STDDEV = math.radians(0.5)  # by which builders miss a right angle
_GATE = 3.84  # chi-squared with 1 degree of freedom, at 95%
_VAGUE = math.radians(3) ** 2  # a relative angle known worse than this would pass by chance
_SHORTEST = 1.0  # m; shorter ones are often furniture
_TRIES = 8  # random pairs in a round
_RELATIONS = 2  # for each wall; the same belief must not be counted again and again


class Structure:
    def __init__(self) -> None:
        self._random = np.random.default_rng(0)
        self._partners: dict[int, set[int]] = {}

    def browse(self, walls: WallFilter, local_map: LocalMap) -> None:
        """Try random pairs. One that passes the test gives an artificial observation."""
        joint, partners = walls.state(local_map), self._partners
        rows = np.flatnonzero(joint.walls.verified & (joint.walls.lines.lengths >= _SHORTEST))
        for _ in range(_TRIES if len(rows) > 1 else 0):
            pair = self._random.choice(rows, 2, replace=False)
            first, second = joint.walls.ids[pair].tolist()
            own = partners.setdefault(second, set())
            if len(own) >= _RELATIONS or first in own or second in partners.get(first, ()):
                continue
            angle = joint.relations(pair[:1], pair[1:]).rows(np.array([1]))
            angle = angle._replace(noise=np.array([[_STDDEV**2]]))
            miss = math.remainder(angle.innovation[0], math.pi / 2)
            variance = walls.core.innovation_covariance(angle).item()
            if variance <= _VAGUE and miss**2 <= _GATE * variance:
                walls.core.update(angle._replace(innovation=np.array([miss])))
                own.add(first)
                walls.write()
                joint = walls.state(local_map)
