"""Point-to-line scan matching of surfels, with the information that the fit really has."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsygv

from ..arrays import Floats
from ..geometry import Pose
from .surface_map import SurfaceMap
from .surfels import Surfels

FEWEST = 8  # least surfels for a match
_WIDE = 0.15  # m; the robust loss starts this wide, to pull a poor guess in, and then narrows
_SEARCHES = 5  # most nearest-neighbour searches in one fit
_SAME_NEIGHBOURS = 0.04  # m; a smaller move needs no new search
_TILT_MARGIN = 4.0  # multiple of the spurious information from noisy normals that is subtracted
_LEAST_SUPPORT = 1.0  # surfels of support subtracted in each direction, so one outlier adds nothing
_LEAST_TILT = 0.015**2  # rad², added to the variance of every normal
_SHARED = 4.0  # variance factor for correlated surfels: windows overlap, and surfaces are not flat
ABOVE_GROUND = 6.0  # m; farther off, a vehicle that pitches may see the ground as a wall
_PROVEN = 3  # score that a surface beyond that range needs to vote; the ground gets 1 by chance
_ACROSS = 0.95  # least cosine between the heading and the normal of a surface across the path
_SCREENING = 50  # surfels by which other guesses are ranked
_RETRIES = 2  # how many of the best-ranked guesses are fitted
_CLEARLY_MORE = 1.15  # factor by which another guess must fit more surfels to replace the first


class Match(NamedTuple):
    """A scan's pose in the local map. Matrices are along that pose's own axes."""

    pose: Pose
    information: Floats  # (3, 3); singular in directions that the scan does not constrain
    support: Floats  # (3, 3); the same, counted in surfels
    share: float  # of the scan's surfels that lie on a surface
    counted: int  # surfels that have gone into the fit
    jacobian: Floats  # (3, n), of the residuals of the surfels that may vote against the odometry
    residuals: Floats  # (n,), m
    tolerance: float  # m within which a surfel lies on its surface

    @property
    def weakest(self) -> float:
        """The support of the position in its worst direction."""
        (xx, xy, _), (_, yy, _), _ = self.support.tolist()
        return float(xx + yy - math.hypot(xx - yy, 2 * xy)) / 2

    def can_pivot(self, least: float) -> bool:
        """Say if the scan holds the position, but could turn about some point, as in a round room.

        Holding takes `least` surfels. Against a turn, each counts by the square of its lever in m.
        """
        if self.weakest < least:
            return False
        return bool(np.linalg.det(self.support) < least * np.linalg.det(self.support[:2, :2]))

    @property
    def displaced(self) -> int:
        """How many surfels lie beside a confirmed surface, and not on it.

        Surfaces across the path are left out, since they may be the ground as the vehicle pitches.
        """
        beside = abs(self.residuals) > 2 * self.tolerance
        return int((beside & (abs(self.jacobian[0]) < _ACROSS)).sum())

    def votes(self, rival: Pose) -> tuple[float, float]:
        """Return how many surfels fit this pose better than a rival, and how many the rival."""
        lead = self._leads(rival)
        return float(lead[lead > 0].sum()), float(-lead[lead < 0].sum())

    def crosswise_share(self, rival: Pose) -> float:
        """Of the surfels that fit this pose and not `rival`, return the share lying crosswise.

        It is 0 if they are all parallel, and 0.5 if they face all directions evenly.
        """
        x, y, _ = self.jacobian[:, self._leads(rival) > 0.5]
        return float(1 - abs(((x + 1j * y) ** 2).sum()) / max(len(x), 1)) / 2

    def _leads(self, rival: Pose) -> Floats:
        there = self.residuals + np.dot(self.pose.step_to(rival), self.jacobian)
        return _weights(self.residuals, self.tolerance) - _weights(there, self.tolerance)


def fit(seen: Surfels, surfaces: SurfaceMap, guess: Pose, confirmed: bool = True) -> Match | None:
    """Refine a guess by Gauss-Newton steps, in the directions that the surfaces constrain.

    With `confirmed`, only surfaces that have been seen from two viewpoints count.
    """
    pose, tolerance = guess, seen.tolerance
    width = max(_WIDE, tolerance)
    for _ in range(_SEARCHES):
        turn = cmath.rect(1.0, pose.yaw)
        points = seen.points * turn + pose.position
        indices, found = surfaces.nearest(points, seen.normals * turn)
        rows = found.nonzero()[0]
        if len(rows) < FEWEST:
            return None
        indices = indices[rows]
        inverse = surfaces.normals[indices].conj()
        offsets = (points[rows] - surfaces.points[indices]) * inverse
        # Real parts are motions across the surfaces, and imaginary parts along them.
        modes = np.empty((3, len(rows)), complex)
        modes[0] = inverse * turn
        modes[1] = 1j * modes[0]
        modes[2] = modes[1] * seen.points[rows]
        jacobian, residuals = modes.real.copy(), offsets.real
        tilts = surfaces.tilts[indices] + _LEAST_TILT
        trust = 1 / (1 + tilts * (offsets.imag / seen.noise) ** 2)
        scores = surfaces.scores[indices] if confirmed else np.full(len(rows), _PROVEN)
        trust *= scores > 0
        lever = math.sqrt(np.vdot(modes[2], modes[2]).real / len(rows))
        faked = _TILT_MARGIN * (modes.imag * (trust * tilts)).dot(modes.imag.T)
        faked += np.diag((_LEAST_SUPPORT, _LEAST_SUPPORT, _LEAST_SUPPORT * lever**2 / 4))

        change = np.zeros(3)
        for _ in range(3):
            weights = trust * _weights(residuals, width)
            weighted = jacobian * weights
            strengths, axes, _ = dsygv(weighted.dot(jacobian.T), faked)
            gains = (strengths > 1) / np.maximum(strengths, 1.0)
            change -= axes.dot(gains * weighted.dot(residuals).dot(axes))
            residuals = offsets.real + change.dot(jacobian)
            moved = math.hypot(change[0], change[1]) + lever * abs(change[2])
            if moved > _WIDE or width == tolerance:
                break
            width = tolerance if moved < tolerance / 2 else max(width / 2, tolerance)
        pose = pose.then(Pose(*change.tolist()))
        if moved < _SAME_NEIGHBOURS and width == tolerance:
            break

    # `axes` diagonalize both matrices, so this is their difference without its negative part.
    duals = faked.dot(axes)
    support = (duals * np.maximum(strengths - 1, 0.0)).dot(duals.T)
    variance = float(weights.dot(residuals**2) / max(weights.sum(), 1.0)) + seen.noise**2 / 4
    share = float(_weights(residuals, 2 * tolerance).sum()) / len(seen.points)
    information = support / (_SHARED * variance)
    voters = scores >= np.where(abs(seen.points[rows]) < ABOVE_GROUND, 1, _PROVEN)
    counted = int(np.count_nonzero(trust))
    ballots = jacobian[:, voters], residuals[voters], tolerance
    return Match(pose, information, support, share, counted, *ballots)


def refit(
    seen: Surfels,
    surfaces: SurfaceMap,
    first: Match | None,
    guesses: Sequence[Pose],
    confirmed: bool,
) -> Match | None:
    """Fit the most promising of other guesses. Return a clearly better match, or else the first."""
    few, poses = seen.every(-(-len(seen.points) // _SCREENING)), np.array(guesses)
    turns = np.exp(1j * poses[:, 2:])
    points = (few.points * turns + poses[:, :1] + 1j * poses[:, 1:2]).ravel()
    indices, found = surfaces.nearest(points, (few.normals * turns).ravel())
    residuals = ((points - surfaces.points[indices]) * surfaces.normals[indices].conj()).real
    promise = (found * _weights(residuals, 2 * _WIDE)).reshape(len(poses), -1).sum(1)
    margin = 2 / len(seen.points)
    best, needed = first, _CLEARLY_MORE * first.share + margin if first else 0.0
    for index in np.argsort(-promise, kind="stable")[:_RETRIES]:
        if promise[index] / len(few.points) < 0.6 * needed:
            break
        match = fit(seen, surfaces, guesses[index], confirmed)
        if match and match.share > needed:
            best, needed = match, match.share + margin
    return best


def _weights(residuals: Floats, width: float) -> Floats:
    """Return Geman-McClure weights: 1 on the surface, a quarter at `width`, and soon none."""
    return 1 / (1 + (residuals / width) ** 2) ** 2
