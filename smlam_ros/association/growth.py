"""The likeliest set of pairs among things whose errors are jointly Gaussian.

Drift bends a map, so no one pose explains the pairs along a loop. Here a hypothesis is a clique of
the correspondence graph whose edges come from the joint covariance. It grows from one pair by
adding the likeliest pair that stays within its gate, conditioned on the pairs chosen so far.
"""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from ..algebra import diagonal_blocks, factor, whiten
from ..arrays import Bools, Floats, Ints
from ..geometry import GATE, PointSet, as_rows, chi_squared_limit

TIE = 3.0  # log odds (20 to 1) by which a pair must beat its rivals
_MOST_SEEDS = 40  # seeds from the likeliest pairs, and as many from the newest; bounds the search
_MOST_PAIRS = 500  # likewise


class Pairs(NamedTuple):
    """Candidate associations. Each says that `first` and `second` are the same thing."""

    first: Ints
    second: Ints
    errors: Floats  # (n, k)
    covariance: Floats  # (nk, nk)
    chance: Floats  # the log of the density of each error, if the two are unrelated


class Choice(NamedTuple):
    first: Ints
    second: Ints
    odds: Floats  # the log odds of each pair by itself
    leads: Floats  # the log odds of the best hypothesis over the best that lacks the pair

    def select(self, rows: Bools) -> Choice:
        return Choice._make([column[rows] for column in self])


def same_points(
    points: PointSet,
    allowed: Bools,
    apart: Bools,
    density: float,
    tie: float = TIE,
    groups: Ints | None = None,
) -> Choice:
    """Say which of the `allowed` pairs of points are one point. Those marked `apart` never are.

    Unrelated points are taken to lie anywhere, `density` of them in a square metre. Points with the
    same number in `groups` have been taken for one so far.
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
    standing = np.zeros(len(first), bool) if groups is None else groups[first] == groups[second]
    gated = gated[np.lexsort((-log_density[gated], ~standing[gated]))[:_MOST_PAIRS]]
    first, second = first[gated], second[gated]
    ones, others = ((2 * side[:, None] + (0, 1)).ravel() for side in (first, second))
    joint = points.covariance[ones] - points.covariance[others]
    chance = np.full(len(gated), math.log(density))
    pairs = Pairs(first, second, errors[gated], joint[:, ones] - joint[:, others], chance)
    leads = _leads(pairs, apart, tie, standing[gated])
    return Choice(first, second, log_density[gated] - chance, leads).select(leads > tie)


def best_pairs(pairs: Pairs, apart: Bools, standing: Bools | None = None) -> Bools:
    """Say which pairs are in every hypothesis that ties with the best."""
    return _leads(pairs, apart, TIE, standing) > TIE


def _leads(pairs: Pairs, apart: Bools, tie: float, standing: Bools | None) -> Floats:
    """Return the log odds by which the best hypothesis beats all that lack each pair.

    One hypothesis grows from the `standing` pairs, which were chosen before. So they are dropped
    only for a better rival, and never because the bounded search has missed them.
    """
    if not len(pairs.first):
        return np.zeros(0)
    start = _Hypothesis(pairs, apart)
    start.take_if_compatible(_obvious(pairs, start.gains, apart, tie))
    found = [(0.0, start.members())]
    # After much drift the likeliest pairs may all be false, so the newest things' pairs are seeds
    # too.
    likeliest = start.open[(-start.gains).argsort()]
    latest = likeliest[(-pairs.first[likeliest]).argsort(kind="stable")]
    tried = found[0][1]
    if standing is not None and len(seeds := likeliest[standing[likeliest]]):
        found.append(copy.copy(start).grow_from(seeds.item(0), standing))
        tried = tried | found[-1][1]
    for seed in np.append(likeliest[:_MOST_SEEDS], latest[:_MOST_SEEDS]).tolist():
        if not tried[seed]:
            found.append(copy.copy(start).grow_from(seed))
            tried = tried | found[-1][1]
    scores, members = map(np.array, zip(*found, strict=True))
    leads: Floats = scores.max() - np.where(members, -math.inf, scores[:, None]).max(0)
    return leads


def _obvious(pairs: Pairs, odds: Floats, apart: Bools, tie: float) -> Ints:
    """Return the pairs that are likely by themselves and have no rival. They need no search."""
    first, second = pairs.first, pairs.second
    alone = np.bincount(first)[first] == 1
    alone &= ~((second[:, None] == second) & apart[first][:, first]).any(
        1, where=~np.eye(len(first), dtype=bool)
    )
    return np.flatnonzero(alone & (odds > tie))


class _Joined(NamedTuple):
    indices: Ints  # of the open pairs that have been joined
    groups: Ints  # things with the same number are one
    apart: Bools  # which groups cannot be the same thing


class _Hypothesis:
    """The chosen pairs, and the open pairs' errors conditioned on them: a pivoted Cholesky.

    Its arrays are replaced and never changed, so a shallow copy may grow by itself.
    """

    def __init__(self, pairs: Pairs, apart: Bools) -> None:
        self._pairs, self._size = pairs, pairs.errors.shape[1]
        self._groups, self._apart = np.arange(len(apart)), apart
        self.open = np.arange(len(pairs.first))  # the pairs that may yet be taken
        self._errors, self._spreads = pairs.errors, diagonal_blocks(pairs.covariance, self._size)
        self._factor = np.zeros((0, pairs.errors.size))  # Fᵀ F is the covariance explained so far
        self._weigh()

    def members(self) -> Bools:
        same: Bools = self._groups[self._pairs.first] == self._groups[self._pairs.second]
        return same

    def grow_from(self, seed: int, preferred: Bools | None = None) -> tuple[float, Bools]:
        """Grow greedily from `seed`. Return the best score on the way, and its members.

        Of the pairs that fit, the `preferred` ones are taken first.
        """
        indices, total, best = self.open.searchsorted([seed]), 0.0, (-math.inf, self._groups)
        while True:
            total += self._take_while_likely(indices)
            best = (total, self._groups) if total > best[0] else best
            if not (fitting := self._chi_squared <= chi_squared_limit(self._size)).any():
                self._groups = best[1]
                return best[0], self.members()
            if preferred is not None and (first := fitting & preferred[self.open]).any():
                fitting = first
            # Pairs that are already likely would be taken one by one anyway, so take them at once.
            gains = np.where(fitting, self.gains, -math.inf)
            indices = (-gains).argsort()[: max(np.count_nonzero(gains > 0), 1)]

    def take_if_compatible(self, indices: Ints) -> None:
        if len(indices):
            cross, white, _ = self._conditioned(indices)
            if white.dot(white) <= chi_squared_limit(len(white)):
                self._take(self._joined(indices), cross, white)

    def _take_while_likely(self, indices: Ints) -> float:
        """Take an open pair, and the next ones while each is likely given those before it.

        Return the log odds that they add.
        """
        joined, size = self._joined(indices), self._size
        cross, white, stddevs = self._conditioned(indices := joined.indices)
        squares = (white * white).reshape(-1, size).sum(1)
        volumes = np.log(math.tau * stddevs**2).reshape(-1, size).sum(1)
        gains = -(squares + volumes) / 2 - self._pairs.chance[self.open[indices]]
        likely = (gains > 0) & (squares <= chi_squared_limit(size))
        count = 1 + [*likely[1:].tolist(), False].index(False)
        joined = joined if count == len(indices) else self._joined(indices[:count])
        self._take(joined, cross[: size * count], white[: size * count])
        return float(gains[:count].sum())

    def _joined(self, indices: Ints) -> _Joined:
        """Join open pairs in order, skipping those that earlier ones imply or rule out."""
        groups, apart, chosen = self._groups.copy(), self._apart.copy(), self.open[indices]
        ends, used = (self._pairs.first[chosen].tolist(), self._pairs.second[chosen].tolist()), []
        for index, first, second in zip(indices.tolist(), *ends, strict=True):
            one, other = groups.item(first), groups.item(second)
            if one != other and not apart.item(one, other):
                groups[groups == one] = other
                apart[other] = apart[:, other] = apart[one] | apart[other]
                used.append(index)
        return _Joined(np.array(used), groups, apart)

    def _conditioned(self, indices: Ints) -> tuple[Floats, Floats, Floats]:
        """Whiten some open pairs, each given those before it.

        Return their rows of the factor, their errors, and the standard deviations of those.
        """
        rows = (self._size * self.open[indices, None] + np.arange(self._size)).ravel()
        cross = self._pairs.covariance[rows] - self._factor[:, rows].T.dot(self._factor)
        lower = factor(cross[:, rows])
        return whiten(lower, cross), whiten(lower, self._errors[indices].ravel()), lower.diagonal()

    def _take(self, joined: _Joined, cross: Floats, white: Floats) -> None:
        pairs, (_, groups, apart) = self._pairs, joined
        first, second = groups[pairs.first[self.open]], groups[pairs.second[self.open]]
        left = ((first != second) & ~apart[first, second]).nonzero()[0]
        self._groups, self._apart, self.open = groups, apart, self.open[left]
        self._factor = np.concatenate([self._factor, cross])
        gains = cross.T.reshape(-1, self._size, len(cross))[self.open]
        self._errors = self._errors[left] - gains.dot(white)
        self._spreads = self._spreads[left] - gains @ gains.swapaxes(1, 2)
        self._weigh()

    def _weigh(self) -> None:
        self._chi_squared, log_density = _weighed(self._errors, self._spreads)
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
