"""The likeliest set of pairs among things whose errors are jointly Gaussian.

Drift bends a map, so no one pose explains the pairs along a loop. Here a hypothesis is a clique of
the correspondence graph whose edges come from the joint covariance: it grows from one pair, and
takes in the likeliest of those that stay within their gates, given all that it holds so far.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..algebra import diagonal_blocks, factor, whiten
from ..arrays import Bools, Floats, Ints
from ..geometry import GATE, PointSet, as_rows, chi_squared_limit

TIE = 3.0  # log odds (20 to 1) by which a pair must beat its rivals
_MOST_SEEDS = 60  # the likeliest pairs from which hypotheses grow; it bounds the search
_MOST_PAIRS = 500  # likewise


class Pairs(NamedTuple):
    """Each says that two things are one."""

    first: Ints
    second: Ints
    errors: Floats  # (n, k)
    covariance: Floats  # (nk, nk)
    chance: Floats  # the log of the density of each error, if the two are unrelated


class Choice(NamedTuple):
    first: Ints
    second: Ints
    odds: Floats  # the log odds of each pair by itself


def same_points(
    points: PointSet, allowed: Bools, apart: Bools, density: float, tie: float = TIE
) -> Choice:
    """Say which of the `allowed` pairs of points are one point. Those marked `apart` never are.

    Unrelated points are taken to lie anywhere, `density` of them in a square metre.
    """
    count, reach = len(points.points), points.variances()
    near = abs(points.points[:, None] - points.points) ** 2 <= 2 * GATE * (reach[:, None] + reach)
    first, second = (allowed & near & ~apart).nonzero()
    blocks = points.covariance.reshape(count, 2, count, 2)
    cross = blocks[first, :, second]
    spreads = blocks[first, :, first] + blocks[second, :, second] - cross - cross.swapaxes(1, 2)
    errors = as_rows(points.points[first] - points.points[second])
    chi_squared, log_density = _weighed(errors, spreads)
    gated = (chi_squared <= GATE).nonzero()[0]
    gated = gated[(-log_density[gated]).argsort()[:_MOST_PAIRS]]
    first, second = first[gated], second[gated]
    ones, others = ((2 * side[:, None] + (0, 1)).ravel() for side in (first, second))
    joint = points.covariance[ones] - points.covariance[others]
    chance = np.full(len(gated), math.log(density))
    pairs = Pairs(first, second, errors[gated], joint[:, ones] - joint[:, others], chance)
    chosen = best_pairs(pairs, apart, tie)
    return Choice(first[chosen], second[chosen], (log_density[gated] - chance)[chosen])


def best_pairs(pairs: Pairs, apart: Bools, tie: float = TIE) -> Bools:
    """Say which pairs are in every hypothesis whose log odds are within `tie` of the best."""
    if not len(pairs.first):
        return np.zeros(0, bool)
    start = _Hypothesis(pairs, apart)
    start.take_all(_obvious(pairs, start.gains, apart, tie))
    found = [(0.0, start.members())]
    seeds, tried = start.open[(-start.gains).argsort()[:_MOST_SEEDS]], found[0][1]
    for seed in seeds.tolist():
        if not tried[seed]:
            found.append(start.grown_from(seed))
            tried = tried | found[-1][1]
    best = max(score for score, _ in found)
    agreed: Bools = np.all([members for score, members in found if score >= best - tie], 0)
    return agreed


def _obvious(pairs: Pairs, odds: Floats, apart: Bools, tie: float) -> Ints:
    """Return the pairs that are likely by themselves and have no rival. They need no search."""
    first, second = pairs.first, pairs.second
    alone = np.bincount(first)[first] == 1
    alone &= ~((second[:, None] == second) & apart[first][:, first]).any(
        1, where=~np.eye(len(first), dtype=bool)
    )
    return np.flatnonzero(alone & (odds > tie))


class _Hypothesis:
    """Some pairs, and the errors of the open ones given those. It is a pivoted Cholesky."""

    def __init__(self, pairs: Pairs, apart: Bools) -> None:
        self._pairs, self._size = pairs, pairs.errors.shape[1]
        self._groups, self._apart = np.arange(len(apart)), apart.copy()
        self._errors, self._covariance = pairs.errors, pairs.covariance
        self.open = np.arange(len(pairs.first))  # the pairs that may yet be taken
        self._weigh()

    def members(self) -> Bools:
        same: Bools = self._groups[self._pairs.first] == self._groups[self._pairs.second]
        return same

    def grown_from(self, seed: int) -> tuple[float, Bools]:
        """Return the score and the members of the best hypothesis on the way from one more pair."""
        grown = _Hypothesis.__new__(_Hypothesis)
        vars(grown).update(vars(self), _groups=self._groups.copy(), _apart=self._apart.copy())
        index, total, best = int(self.open.searchsorted(seed)), 0.0, (-math.inf, self.members())
        while True:
            total += grown.gains[index]
            grown.take_all(np.array([index]), tested=False)
            if total > best[0]:
                best = total, grown.members()
            if not (fitting := grown.chi_squared <= chi_squared_limit(self._size)).any():
                return best
            index = int(np.where(fitting, grown.gains, -math.inf).argmax())

    def take_all(self, indices: Ints, tested: bool = True) -> None:
        """Take some of the open pairs, unless they are `tested` and contradict each other."""
        if not len(indices):
            return
        size, rows = self._size, self._rows(indices)
        cross = self._covariance[rows]
        lower = factor(cross[:, rows])
        white = whiten(lower, self._errors[indices].ravel())
        if tested and white.dot(white) > chi_squared_limit(len(white)):
            return
        groups, apart, pairs = self._groups, self._apart, self._pairs
        for pair in self.open[indices].tolist():
            one, other = groups[pairs.first[pair]], groups[pairs.second[pair]]
            groups[groups == one] = other
            apart[other] = apart[:, other] = apart[one] | apart[other]
        first, second = groups[pairs.first[self.open]], groups[pairs.second[self.open]]
        left = ((first != second) & ~apart[first, second]).nonzero()[0]
        rows, self.open = self._rows(left), self.open[left]
        if len(left):
            cross = whiten(lower, cross[:, rows])
            self._errors = self._errors[left] - white.dot(cross).reshape(-1, size)
            self._covariance = self._covariance[rows][:, rows] - cross.T.dot(cross)
        self._weigh()

    def _rows(self, indices: Ints) -> Ints:
        rows: Ints = self._size * indices[:, None] + np.arange(self._size)
        return rows.ravel()

    def _weigh(self) -> None:
        self.chi_squared = self.gains = np.zeros(0)
        if len(self.open):
            spreads = diagonal_blocks(self._covariance, self._size)
            self.chi_squared, log_density = _weighed(self._errors, spreads)
            self.gains = log_density - self._pairs.chance[self.open]


def _weighed(errors: Floats, spreads: Floats) -> tuple[Floats, Floats]:
    """Return the chi-squared of each error, and the log of its density."""
    if errors.shape[1] == 2:
        (x, y), xx, xy, yy = errors.T, spreads[:, 0, 0], spreads[:, 0, 1], spreads[:, 1, 1]
        volumes = np.maximum(xx * yy - xy * xy, 1e-30)
        chi_squared = ((yy * x - 2 * xy * y) * x + xx * y * y) / volumes
    else:
        volumes = np.maximum(np.linalg.det(spreads), 1e-30)
        chi_squared = (np.linalg.solve(spreads, errors[..., None])[..., 0] * errors).sum(1)
    return chi_squared, -(chi_squared + np.log(volumes * math.tau ** errors.shape[1])) / 2
