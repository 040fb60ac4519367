"""Tanaka's incremental RANSAC: a pool of pose hypotheses, scored a fixed number of times a scan."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints, Points
from ...geometry import Pose, as_rows
from .triangle_index import TriangleIndex

PAIRS = 2_000  # feature-hypothesis pairs scored at each viewpoint; Tanaka's N_p
_CAPACITY = 4_000  # hypotheses; more survive a changed world longer, and each is scored less often
_GROUPS = 10  # of hypotheses with about the same score, as in the paper
_LEVER = 0.015  # m of further tolerance for each metre from the triple that made the hypothesis
_RECORD = np.dtype(
    [
        ("turn", complex),  # map = turn * local + shift
        ("shift", complex),
        ("triple", complex, 3),  # the features that made it, in the local frame
        ("inliers", int),  # Tanaka's s
        ("trials", int),  # and q
        ("checked", int),  # the trials that it had when it was last verified
    ]
)


class HypothesisPool:
    """`order` is Tanaka's `hybrid`; `depth_first` and `breadth_first` are for comparison."""

    def __init__(self, order: str = "hybrid") -> None:
        self._order = order
        self._pool = np.zeros(0, _RECORD)
        self._random = np.random.default_rng(0)

    def add(self, turns: Points, shifts: Points, triples: Points) -> None:
        new = np.zeros(len(turns), _RECORD)
        new["turn"], new["shift"], new["triple"] = turns, shifts, triples
        pool = np.concatenate([self._pool, self._random.permutation(new)])
        if len(pool) > _CAPACITY:  # the least preferred go; of equals, the oldest
            hope = (pool["inliers"] + 0.5) / (pool["trials"] + 4)
            pool = pool[np.sort(hope.argsort(kind="stable")[-_CAPACITY:])]
        self._pool = pool

    def score(self, features: Points, tolerances: Floats, index: TriangleIndex) -> None:
        pool = self._pool
        if not len(pool):
            return
        # A hypothesis is dropped once the features that made it have left the local map.
        reach = abs(features - features.mean()).max() + 1.0
        pool = self._pool = pool[abs(pool["triple"][:, 0] - features.mean()) <= reach]
        if not len(pool):
            return
        chosen, tried = self._pairs(len(features))
        points, triples = features[tried], pool["triple"][chosen]
        distances = abs(points[:, None] - triples).min(1)
        fair = distances > tolerances[tried]  # a hypothesis's own features prove nothing
        chosen, limits = chosen[fair], (tolerances[tried] + _LEVER * distances)[fair]
        mapped = pool["turn"][chosen] * points[fair] + pool["shift"][chosen]
        gaps, nearest = index.tree.query(as_rows(mapped))
        # A feature that lands in an unmapped area does not count against the hypothesis.
        counted = gaps**2 * index.densities[nearest] < 2.0
        pool["trials"] += np.bincount(chosen[counted], minlength=len(pool))
        pool["inliers"] += np.bincount(chosen[gaps <= limits], minlength=len(pool))

    def preferred(self, count: int) -> list[Pose]:
        """Return the best hypotheses among those with enough new trials since their last check.

        The preference is Tanaka's normalized s / q, with three failed trials added to each, so
        that one lucky trial does not lead.
        """
        pool = self._pool
        due = np.flatnonzero((pool["inliers"] > 0) & (pool["trials"] > 1.5 * pool["checked"]))
        preference = pool["inliers"][due] / (pool["trials"][due] + 3)
        chosen = due[preference.argsort(kind="stable")[::-1][:count]]
        pool["checked"][chosen] = pool["trials"][chosen]
        return [
            Pose(best["shift"].real, best["shift"].imag, float(np.angle(best["turn"])))
            for best in pool[chosen]
        ]

    def _pairs(self, features: int) -> tuple[Ints, Ints]:
        """Return the hypothesis and the feature of each pair to score: the order rule."""
        pool, turns = self._pool, np.arange(PAIRS)
        if self._order == "depth_first":  # all features for one hypothesis, then the next
            waiting = pool["trials"].argsort(kind="stable")
            return waiting[turns // features % len(pool)], turns % features
        if self._order == "breadth_first":  # one feature for all hypotheses, then the next
            picked = self._random.integers(features, size=PAIRS // len(pool) + 1)
            return self._random.permutation(len(pool))[turns % len(pool)], picked[
                turns // len(pool)
            ]
        # Equations 10 to 13: each group is sampled twice as densely as the one below. One that is
        # not yet scored starts in the middle.
        ratios = (pool["inliers"] + 0.5) / (pool["trials"] + 1)
        weights = np.exp2(np.minimum(_GROUPS * ratios, _GROUPS - 1).astype(int)).cumsum()
        marks = (turns + self._random.random()) * weights[-1] / PAIRS
        return weights.searchsorted(marks), self._random.integers(features, size=PAIRS)
