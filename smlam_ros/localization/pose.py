"""The pose from the matches: step 2 of Pradalier's Table 1."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..algebra import diagonal, factor, inverse_of_three, whiten
from ..arrays import Floats
from ..association.correspondence import bound_covariance
from ..frontend.local_map import LocalMap
from ..geometry import Pose, chi_squared_limit, fit_pose, pose_covariance_in_parent
from ..map.landmarks import Landmarks
from ..map.map import Map
from ..matching.matches import Fix, Identities, Matches, Prediction
from ..matching.spmap import JointState
from ..matching.walls import WallMatches
from ..settings import Settings

_TOLERANCE = 3.0  # times the chi-squared limit; real errors have longer tails than the model's
_AGREEMENT = (0.15, 0.03)  # m and rad by which two poses may differ beyond their covariance
_RELOCATED = np.diag([0.1, 0.1, 0.02]) ** 2  # of a pose that a search among walls has found
_REFIT_PERIOD = 1.0  # s between two fits while the vehicle stands; the map may move meanwhile


class Localizer:
    def __init__(self, settings: Settings) -> None:
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        roughness = 0.01 + settings.range_stddev / 3  # of walls; no number of scans removes it
        self._wall_floor = np.diag([roughness, roughness, settings.bearing_stddev]) ** 2
        self.reset()

    def reset(self) -> None:
        self._last: Fix | None = None
        self._fitted_at = -math.inf

    def predict(
        self, local_map: LocalMap, identities: Identities, world: Map, sure: bool
    ) -> Fix | None:
        """Return the pose that the identities from earlier scans give."""
        last, stamp = self._last, local_map.stamp
        fresh = 0 <= stamp - self._fitted_at < _REFIT_PERIOD
        if last and sure and fresh and not local_map.sighting.informative:
            pose = last.pose.then(local_map.step.pose)
            self._last = last._replace(pose=pose, misfits=(), held=True)
        else:
            self._fitted_at = stamp
            self._last = fit_points(local_map, identities, world.landmarks)
            if self._last is None and last is not None:
                self._last = Fix(last.pose.then(local_map.step.pose), last.covariance, held=False)
            if self._last and not self._last.held:
                self._last = self._last._replace(covariance=self._last.covariance + self._bound)
        return self._last

    def localize(
        self, local_map: LocalMap, matches: Matches, world: Map, prediction: Prediction
    ) -> Fix | None:
        by_points = prediction.fix
        if matches.new:
            refit = fit_points(local_map, matches.identities, world.landmarks)
            # While mapping, a landmark that is seen again out of place is the map's to mend.
            mending = prediction.mapping and prediction.sure and not matches.overruled
            if refit and not (mending and refit.misfits):
                by_points = self._last = refit
        if matches.walls.relocated:
            self._last = None
            return Fix(matches.walls.pose, _RELOCATED)
        if prediction.joint is None:
            return by_points
        by_walls = self._fit_walls(prediction.joint, matches.walls)
        if by_points and by_points.held and disagree(by_walls.pose, by_points):
            landmarks = matches.identities.landmarks
            in_view = sum(track in landmarks for track in local_map.sighting.tracks.values())
            walls_hold = prediction.sure or len(matches.walls.ids)
            if in_view >= 2 or matches.overruled or (len(landmarks) >= 2 and not walls_hold):
                return by_points
        return by_walls

    def _fit_walls(self, joint: JointState, walls: WallMatches) -> Fix:
        """Return the filter's pose, with its covariance relative to the features around it."""
        pose, covariance = joint.pose, joint.local_covariance
        if walls.equations is not None:
            pose, jacobian = walls.pose, walls.equations.jacobian[:, :3]
            if walls.slip is not None:
                covariance = covariance + pose_covariance_in_parent(pose, walls.slip)
            information = (jacobian.T / walls.equations.noise.diagonal()) @ jacobian
            information += inverse_of_three(covariance.tolist())
            covariance = inverse_of_three(information.tolist())
        covariance = pose_covariance_in_parent(pose.inverse(), covariance) + self._wall_floor
        return Fix(pose._replace(yaw=math.remainder(pose.yaw, math.tau)), covariance)


def disagree(pose: Pose, fix: Fix) -> bool:
    """Say if a pose is farther from a fix than the errors of either explain."""
    (x, y, turn), (xx, yy, zz) = fix.pose.step_to(pose), fix.covariance.diagonal().tolist()
    far = math.hypot(x, y) > _AGREEMENT[0] + 3 * math.sqrt(xx + yy)
    return far or abs(turn) > _AGREEMENT[1] + 3 * math.sqrt(zz)


def fit_points(local_map: LocalMap, identities: Identities, landmarks: Landmarks) -> Fix | None:
    """Lay the tracks on the map, and leave identities out until one pose explains the rest.

    The local map has fused the odometry already, so a single landmark in view still corrects the
    pose, and with none in view the pose is dead-reckoned from those last seen.
    """
    places = {track: landmarks.entry(key) for track, key in identities.in_place().items()}
    if identities.priors:
        places.update((track, (place, 0.0)) for track, place in identities.priors.items())
    fix, misfits = None, list[int]()
    while len({place for place, _ in places.values()}) >= 2:
        fix, worst = _fit(local_map, places)
        fix = fix._replace(misfits=tuple(misfits)) if misfits else fix
        if worst is None:
            return fix
        for track in identities.priors if worst in identities.priors else (worst,):
            misfits.append(track)
            del places[track]
    return fix and fix._replace(misfits=tuple(misfits), held=False)


def _fit(local_map: LocalMap, places: dict[int, tuple[complex, float]]) -> tuple[Fix, int | None]:
    """Fit in closed form (§4.3), then take one Kalman step that weighs the tracks' correlations.

    Returns the fix, and the worst track if the pose does not explain them all.
    """
    tracks, (mapped, errors) = list(places), zip(*places.values(), strict=True)
    points, covariance = local_map.shape(tracks, errors)
    seen, variances = points.tolist(), covariance.diagonal().tolist()
    weights = [1 / (xx + yy) for xx, yy in zip(variances[::2], variances[1::2], strict=True)]
    pose = fit_pose(seen, mapped, weights)

    back, origin = cmath.rect(1.0, -pose.yaw), pose.position
    columns = [1.0] * len(seen) + [1j] * len(seen) + [1j * point for point in seen]
    columns += [(place - origin) * back - point for point, place in zip(seen, mapped, strict=True)]
    lower = factor(covariance)  # the columns are the three rigid modes, and the residual
    white = whiten(lower, np.array(columns).view(float).reshape(4, -1).T)
    products = white.T.dot(white)
    pose_covariance = inverse_of_three(listed := products.tolist())
    x, y, turn = pose_covariance.dot(products[3, :3]).tolist()
    along_x, along_y, along_turn, cost = listed[3]
    cost -= x * along_x + y * along_y + turn * along_turn
    worst, freedom = None, 2 * len(seen) - 3
    if cost > _TOLERANCE * chi_squared_limit(freedom):
        worst = tracks[_worst(lower, white, pose_covariance)]
    # An error of the mount, or of all ranges, is shared by the tracks and does not average out.
    diagonal(pose_covariance)[:2] += local_map.floor
    return Fix(pose.then(Pose(x, y, turn)), pose_covariance, (), True, cost / freedom), worst


def _worst(lower: Floats, white: Floats, pose_covariance: Floats) -> int:
    """Return the point that fits the others least."""
    whitening, modes = whiten(lower, np.eye(len(lower))), white[:, :3]
    # This is the part of each coordinate's error that no rigid motion explains.
    free = whitening - modes @ (pose_covariance @ (modes.T @ whitening))
    scores = (white[:, 3] @ free) ** 2 / np.maximum((free * free).sum(0), 1e-9)
    return int((scores[::2] + scores[1::2]).argmax())
