"""The pose: the constellation, laid on the map (Pradalier §4.3)."""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np

from ..algebra import factor, inverse_of_three, whiten
from ..geometry import (
    Array,
    PointSet,
    Pose,
    chi_squared_limit,
    fit_few,
)
from ..map.landmarks import AbsoluteMap
from .constellation import Constellation, Track

_DATUM = np.array([0, 10], complex)  # in the base's frame
_TOLERANCE = 3.0  # times the chi-squared limit; real errors have longer tails than the model's


class Fix(NamedTuple):
    pose: Pose
    covariance: Array  # (3, 3) along the base's own axes
    misfit: Track | None = None  # if one pose cannot explain all identities: the worst of them


def plant_datum(constellation: Constellation, pose: Pose, covariance: Array, stamp: float) -> None:
    """Make a pose known, as two made-up tracks with given places in the map.

    They are carried by odometry like any track, and hold the pose until landmarks take over.
    """
    constellation.remove([track for track in constellation.tracks if track.datum is not None])
    tracks = [Track(stamp, stamp, datum=point) for point in pose.to_parent(_DATUM).tolist()]
    constellation.add(tracks, PointSet(_DATUM, np.zeros((4, 4))).loosened(covariance))


def locate(constellation: Constellation, landmarks: AbsoluteMap) -> Fix | None:
    """Fit in closed form, then take one Kalman step that weighs the tracks' correlations.

    The constellation has fused the odometry already, so a single landmark in view still corrects
    the pose, and with none in view the pose is dead-reckoned from those last seen.
    """
    tracks, indices, mapped, errors = constellation.tracks, [], [], list[float]()
    for index, track in enumerate(tracks):
        if track.landmark is not None:
            place, variance = landmarks.entry(track.landmark)
        elif track.datum is not None:
            place, variance = track.datum, 0.0
        else:
            continue
        indices.append(index)
        mapped.append(place)
        errors.append(variance)
    if len(set(mapped)) < 2:
        return None
    points, covariance = constellation.shape(indices, errors)
    seen = points.tolist()
    pose = fit_few(seen, mapped, _weights(covariance.diagonal().tolist()))

    back, origin = cmath.rect(1.0, -pose.yaw), pose.position
    columns = [1.0] * len(seen) + [1j] * len(seen) + [1j * point for point in seen]
    columns += [(place - origin) * back - point for point, place in zip(seen, mapped, strict=True)]
    lower = factor(covariance)  # the columns are the three rigid modes, and the residual
    white = whiten(lower, np.array(columns).view(float).reshape(4, -1).T)
    products = white.T.dot(white)
    spread = inverse_of_three(listed := products.tolist())
    x, y, turn = spread.dot(products[3, :3]).tolist()
    along_x, along_y, along_turn, cost = listed[3]
    misfit, limit = None, _TOLERANCE * chi_squared_limit(2 * len(seen) - 3)
    if cost - x * along_x - y * along_y - turn * along_turn > limit:
        misfit = tracks[indices[_worst(lower, white, spread)]]
    return Fix(pose.then(Pose(x, y, turn)), spread, misfit)


def _weights(variances: list[float]) -> list[float]:
    return [1 / (xx + yy) for xx, yy in zip(variances[::2], variances[1::2], strict=True)]


def _worst(lower: Array, white: Array, spread: Array) -> int:
    """Return the point that fits the others least."""
    whitening = whiten(lower, np.eye(len(lower)))
    modes = white[:, :3]
    free = whitening - modes @ (spread @ (modes.T @ whitening))  # what no rigid motion explains
    scores = (white[:, 3] @ free) ** 2 / np.maximum((free * free).sum(0), 1e-9)
    return int((scores[::2] + scores[1::2]).argmax())
