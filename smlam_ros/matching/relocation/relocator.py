"""Finding the vehicle in a map with no prior, a bounded amount of work at each viewpoint."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ...arrays import Points
from ...association.correspondence import Match
from ...association.invariants import combinations
from ...geometry import PointSet, Pose, fit_pose
from .hypotheses import HypothesisPool
from .triangle_index import TriangleIndex, fit_poses
from .verification import LOG_ODDS, WIDEST, has_rival, settle, side_tolerances, tolerances_of

# Larger counts find the vehicle sooner in a changed world, and cost time at each viewpoint.
_NEIGHBOURS = 7  # a feature forms triples with this many
_SEEDS = 5  # features whose triples are looked up at one viewpoint
_FINDS = 8  # triangles taken for one triple
_VERIFIED = 4  # hypotheses at one viewpoint
_PATIENCE = 4  # viewpoints between two looks at an ambiguous scene


class Relocator:
    def __init__(self, index: TriangleIndex, order: str = "hybrid") -> None:
        self.index = index
        self._pool = HypothesisPool(order)
        self._local = Pose()  # the vehicle in the local frame, where the hypotheses live
        self._places: dict[Hashable, complex] = {}  # the last viewpoint's features, in that frame
        self._seeded: dict[Hashable, int] = {}  # the viewpoint at which each was last looked up
        self._viewpoint = 0
        self._ambiguous = False

    def update(self, names: Sequence[Hashable], features: PointSet) -> Match:
        """Take the local map in the vehicle's frame. A feature keeps its name from call to call."""
        self._viewpoint += 1
        places = self._follow(names, features.points)
        if len(names) < 4 or (self._ambiguous and self._viewpoint % _PATIENCE):
            return Match(ambiguous=self._ambiguous)
        tolerances, radius = tolerances_of(features, self.index)
        self._hypothesize(names, features, places)
        self._pool.score(places, tolerances, self.index)

        for rough in self._pool.preferred(_VERIFIED):
            placement = settle(features, self.index, rough.then(self._local), radius)
            if placement.log_odds >= LOG_ODDS:
                self._ambiguous = has_rival(features, self.index, placement, radius)
                if not self._ambiguous:
                    return Match(tuple(placement.pairs))
                break
        return Match(ambiguous=self._ambiguous)

    def _follow(self, names: Sequence[Hashable], points: Points) -> Points:
        """Return the features in the local frame, after fitting that to those seen before."""
        kept = [row for row, name in enumerate(names) if name in self._places]
        if len(kept) >= 2:
            before = np.array([self._places[names[row]] for row in kept])
            self._local = fit_pose(points[kept], before)
        places = self._local.to_parent(points)
        self._places = dict(zip(names, places.tolist(), strict=True))
        self._seeded = {name: self._seeded.get(name, 0) for name in names}
        return places

    def _hypothesize(self, names: Sequence[Hashable], features: PointSet, places: Points) -> None:
        """Look up the triples of new features, then of those that have waited longest."""
        seeds = sorted(range(len(names)), key=lambda row: self._seeded[names[row]])[:_SEEDS]
        found = set()
        for seed in seeds:
            self._seeded[names[seed]] = self._viewpoint
            near = abs(places - places[seed]).argsort()[1 : _NEIGHBOURS + 1]
            found |= {
                tuple(sorted((seed, *two))) for two in near[combinations(len(near), 2)].tolist()
            }
        triples = np.array(sorted(found))
        tolerances = side_tolerances(features, triples, self.index)
        triples, tolerances = triples[tolerances <= WIDEST], tolerances[tolerances <= WIDEST]
        if len(triples):
            asked, corners = self.index.find(places[triples], tolerances, _FINDS)
            local = places[triples[asked]]
            self._pool.add(*fit_poses(local, self.index.points[corners]), local)
