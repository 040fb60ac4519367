"""Which track each detection goes on, and which tracks move."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..association.growth import same_points
from ..geometry import GATE, PointSet, mahalanobis
from .filter import Filter
from .local_map import Tracks

_GAP = 4  # keyframes unseen that end a track; beyond it, identity is left to links, which can go
_VAGUE = 2 * 0.3**2  # m²; a track that is known worse than this has no outliers
_NEAR_MISS = 2.5 * GATE  # a detection this near a track is its outlier, not a new thing
_USUAL_SQUARE = 1.4 * 2 * math.log(2)  # a little above the median, so that right settings stand
_NOISE_GAIN, _MOST_NOISE = 0.03, 16.0  # a higher gain adapts sooner, and wanders more
_FADE = 0.3  # the weight of the newest residual; less averages more noise out, and lags more
_DRIFT_GATE = 7.0  # chi-squared of the mean residual, by one detection's noise: errors may persist
_WITNESSES = 2  # other tracks must hold the vehicle, or a slip of the wheels would pass for motion
_STRIDE = (0.2, 2.0)  # m and m/s by which a thing that is known to move may be off its track
_HIDDEN = 0.6  # s for which it may go unseen meanwhile


class Pairing(NamedTuple):
    """For each detection, the row of a track or -1."""

    seen: Ints
    missed: Ints  # the detection lies just outside that track's gate
    squares: Floats = np.zeros(0)  # the chi-squared of each of both kinds

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.seen >= 0))


def live(tracks: Tracks) -> Ints:
    return (tracks.unseen <= _GAP).nonzero()[0]


def pair_by_gates(detections: PointSet, tracks: Tracks, state: Filter, density: float) -> Pairing:
    """Pair detections with the tracks that the filter expects there. Strays have this density."""
    count, rows = len(detections.points), live(tracks)
    seen, missed = np.full(count, -1), np.full(count, -1)
    if not (count and len(rows)):
        return Pairing(seen, missed)
    known = state.tracks(rows)
    distances = mahalanobis(detections, known)
    first, second = (distances <= GATE).nonzero()
    variances = known.variances()
    unrivalled = len(set(first.tolist())) == len(set(second.tolist())) == len(first)
    if not (unrivalled and (variances[second] <= detections.variances()[first]).all()):
        near = np.unique(second)
        first, second = _likeliest(detections, known.select(near), density)
        second = near[second]
    seen[first], squares = rows[second], distances[first, second]
    if len(first) < count:
        distances[first] = distances[:, second] = np.inf
        distances[:, (variances > _VAGUE) | ~tracks.steady[rows]] = np.inf
        nearest = distances.argmin(1)
        mutual = distances.argmin(0)[nearest] == np.arange(count)
        missed = np.where(mutual & (distances.min(1) <= _NEAR_MISS), rows[nearest], -1)
        squares = np.append(squares, distances.min(1)[missed >= 0])
    return Pairing(seen, missed, squares)


def noise_factor(factor: float, pairing: Pairing) -> float:
    """Return by what to scale the detections' variances, after one more scan that had this factor.

    Noise that the settings understate would make poles seem to move, and retire them. The factor
    follows the median chi-squared, which a few things that do move cannot shift.
    """
    votes = 2 * np.count_nonzero(pairing.squares > _USUAL_SQUARE) - len(pairing.squares)
    step = _NOISE_GAIN * votes / max(len(pairing.squares) / 4, 1)
    return min(max(factor * math.exp(step), 1.0), _MOST_NOISE)


def _likeliest(detections: PointSet, known: PointSet, density: float) -> tuple[Ints, Ints]:
    count, total = len(detections.points), len(detections.points) + len(known.points)
    covariance, new = np.zeros((2 * total, 2 * total)), np.arange(total) < count
    covariance[: 2 * count, : 2 * count] = detections.covariance
    covariance[2 * count :, 2 * count :] = known.covariance
    both = PointSet(np.append(detections.points, known.points), covariance)
    found = same_points(both, new[:, None] & ~new, new[:, None] == new, density, tie=0.0)
    return found.first, found.second - count


def caught_moving(
    detections: PointSet, pairing: Pairing, tracks: Tracks, state: Filter, heading: float
) -> Bools:
    """Note the residuals in the tracks, and say which detections have drifted away from theirs.

    `heading` is the vehicle's in the tracking frame.
    """
    rows, turn = np.maximum(pairing.seen, pairing.missed), np.exp(1j * heading)
    caught, paired = np.zeros(len(rows), bool), (rows >= 0).nonzero()[0]
    rows = rows[paired]
    residuals = (detections.points[paired] - state.points[rows]) * turn
    tracks.residual[rows] += _FADE * (residuals - tracks.residual[rows])
    variances = detections.variances()[paired]
    tracks.residual_variance[rows] = variances * _FADE / (2 - _FADE)
    drifts = tracks.residual[rows] / turn
    ellipses = zip(detections.ellipses(), state.tracks(rows).ellipses(), strict=True)
    xx, xy, yy = (seen[paired] + known for seen, known in ellipses)
    x, y, floors = drifts.real, drifts.imag, tracks.floor[rows]
    xx, yy = xx + floors, yy + floors
    far = (yy * x - 2 * xy * y) * x + xx * y * y > _DRIFT_GATE * (xx * yy - xy * xy)
    if far.any() and _holding(pairing, tracks, paired[far]) >= _WITNESSES:
        caught[paired[far]] = True
    return caught


def strayed(
    detections: PointSet, pairing: Pairing, tracks: Tracks, state: Filter, stamp: float
) -> Ints:
    """Return for each new detection the moving or young track that has just left its side."""
    found, hidden = np.full(len(pairing.seen), -1), stamp - tracks.last_seen
    new = (np.maximum(pairing.seen, pairing.missed) < 0).nonzero()[0]
    held = _holding(pairing, tracks, new) >= _WITNESSES
    loose = (hidden <= _HIDDEN) & (tracks.moving | (held & ~tracks.steady))
    loose[pairing.seen[pairing.seen >= 0]] = False
    if len(new) and len(rows := loose.nonzero()[0]):
        gaps = np.abs(state.points[rows, None] - detections.points[new])
        near = gaps.min(1) <= _STRIDE[0] + _STRIDE[1] * hidden[rows]
        found[new[gaps.argmin(1)[near]]] = rows[near]
    return found


def _holding(pairing: Pairing, tracks: Tracks, without: Ints) -> int:
    """Count the steady tracks in view, but for those of some detections."""
    rows = np.delete(pairing.seen, without)
    return int(tracks.steady[rows[rows >= 0]].sum())
