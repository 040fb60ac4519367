"""Associates detections with tracks, and finds the tracks that move."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..association.growth import same_points
from ..geometry import GATE, PointSet, mahalanobis
from .filter import Filter
from .local_map import Tracks

# A track ends after this many keyframes unseen. Later sightings start a new track, because a link
# between two tracks can be undone and an association within one cannot.
_GAP = 4
_VAGUE = 2 * 0.3**2  # m²; a track with a larger variance gets no near misses assigned
_NEAR_MISS = 2.5 * GATE  # a detection within this chi-squared is an outlier, not a new track
# A little above the median chi-squared of a true match, so that correct noise settings are not
# inflated.
_USUAL_SQUARE = 1.4 * 2 * math.log(2)
_NOISE_GAIN, _MOST_NOISE = 0.03, 16.0  # a higher gain adapts sooner, and wanders more
_FADE = 0.3  # the weight of the newest residual; less averages more noise out, and lags more
# Chi-squared gate on a track's mean residual, beyond which it counts as moving. It uses the noise
# of a single detection, because errors may persist from scan to scan.
_DRIFT_GATE = 7.0
# Other steady tracks that must be in view before a track counts as moving. Without them, wheel slip
# would look like motion of the track.
_REFERENCES = 2
_STRIDE = (0.2, 2.0)  # m, plus m per second unseen, that a moving thing may be from its track
_HIDDEN = 0.6  # s for which such a thing may go unseen


class Pairing(NamedTuple):
    """For each detection, the row of a track or -1."""

    seen: Ints
    missed: Ints  # the detection lies just outside that track's gate
    squares: Floats = np.zeros(0)  # the chi-squared of each pair and each near miss

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.seen >= 0))


def live(tracks: Tracks) -> Ints:
    return (tracks.unseen <= _GAP).nonzero()[0]


def pair_by_gates(detections: PointSet, tracks: Tracks, state: Filter, density: float) -> Pairing:
    """Associate detections with the tracks in whose gates they lie.

    `density` is that of clutter, per square metre.
    """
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
    """Return the scale factor of the detections' variances, updated with one more scan.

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
    """Update the tracks' mean residuals, and say which detections have drifted from their track.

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
    if far.any() and _holding(pairing, tracks, paired[far]) >= _REFERENCES:
        caught[paired[far]] = True
    return caught


def strayed(
    detections: PointSet, pairing: Pairing, tracks: Tracks, state: Filter, stamp: float
) -> Ints:
    """Return for each unpaired detection the moving or new track that it continues, or -1."""
    found, hidden = np.full(len(pairing.seen), -1), stamp - tracks.last_seen
    new = (np.maximum(pairing.seen, pairing.missed) < 0).nonzero()[0]
    held = _holding(pairing, tracks, new) >= _REFERENCES
    loose = (hidden <= _HIDDEN) & (tracks.moving | (held & ~tracks.steady))
    loose[pairing.seen[pairing.seen >= 0]] = False
    if len(new) and len(rows := loose.nonzero()[0]):
        gaps = np.abs(state.points[rows, None] - detections.points[new])
        near = gaps.min(1) <= _STRIDE[0] + _STRIDE[1] * hidden[rows]
        found[new[gaps.argmin(1)[near]]] = rows[near]
    return found


def _holding(pairing: Pairing, tracks: Tracks, without: Ints) -> int:
    """Count the steady tracks in view, leaving out those of the detections in `without`."""
    rows = np.delete(pairing.seen, without)
    return int(tracks.steady[rows[rows >= 0]].sum())
