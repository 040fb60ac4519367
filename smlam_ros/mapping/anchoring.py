"""The pose: the constellation, laid on the map (Pradalier §4.3)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry import (
    Array,
    PointSet,
    Pose,
    chi_squared_limit,
    fit_pose,
    flat,
    rigid_modes,
)
from .constellation import Constellation, Track
from .landmarks import AbsoluteMap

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
    tracks = constellation.tracks
    identified = constellation.identified()
    datums = [index for index, track in enumerate(tracks) if track.datum is not None]
    rows = landmarks.rows(tracks[index].landmark for index in identified)
    if len(set(rows)) + len(datums) < 2:
        return None
    seen = constellation.shape(identified + datums)
    mapped = np.append(landmarks.points[rows], [tracks[index].datum for index in datums])
    seen.covariance.flat[: 2 * len(rows) * (2 * len(mapped) + 1) : 2 * len(mapped) + 1] += (
        landmarks.variances[rows].repeat(2)
    )
    pose = fit_pose(seen.points, mapped, 1 / seen.variances())

    residual = flat(pose.from_parent(mapped) - seen.points)
    information, modes = np.linalg.inv(seen.covariance), rigid_modes(seen.points)
    pulled = information @ modes
    covariance = np.linalg.inv(modes.T @ pulled + 1e-9 * np.eye(3))
    shift = covariance @ (residual @ pulled)
    pull = information @ residual - pulled @ shift
    misfit = None
    if residual @ pull > _TOLERANCE * chi_squared_limit(len(residual) - 3):
        freedom = information.diagonal() - ((pulled @ covariance) * pulled).sum(1)
        scores = pull**2 / np.maximum(freedom, 1e-9)
        misfit = tracks[(identified + datums)[int((scores[::2] + scores[1::2]).argmax())]]
    return Fix(pose.then(Pose(*shift.tolist())), covariance, misfit)
