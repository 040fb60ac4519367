"""The shared models of motion, points and walls, as the steps of an extended Kalman filter.

The state's head has the calibration, the newest keyframe's pose and the pose before. Each feature
adds the change in its two coordinates since it was added. Jacobians are taken at first estimates.
Otherwise the filter would seem to observe the whole map's heading, and become overconfident.
"""

from __future__ import annotations

import numpy as np

from ...algebra import add_to_blocks, diagonal_blocks
from ...arrays import Bools, Floats, Ints, Points
from ...geometry import Pose
from ...map.database import Database
from ...models import motion
from ...models.features import Features, in_map, sighting_errors
from ...models.motion import COUNT
from ..projection import sighting_weights, step_weights
from ..relations import SQUARE, square_pairs
from .compressed_filter import CompressedFilter, Equations

_POSE, _BEFORE = np.arange(COUNT, COUNT + 3), np.arange(COUNT + 3, COUNT + 6)
HEAD = COUNT + 6
_STALE = 0.5  # m by which a loop may move a feature before its first estimate is given up
_VAGUE = 10.0  # m² and rad² of the tracker's guess, so large that it adds no information
_SAME = 0.01**2  # m² and rad² by which two features that are one may differ


class SlamFilter:
    """Its methods take the features' rows in the database. Surveyed ones are constants."""

    def __init__(
        self, database: Database, values: Floats, rows: Ints, covariance: Floats, structure: bool
    ) -> None:
        """The covariance is of the calibration, the newest pose and the features in these rows."""
        self._database, self._structure = database, structure
        pose = database.keyframes.pose[-1]
        order = np.r_[: COUNT + 3, COUNT : len(covariance)]
        mean = np.concatenate([values, pose, pose, np.zeros(2 * len(rows))])
        keys = database.tracks.id[rows].tolist()
        self.core = CompressedFilter(HEAD, keys, mean, covariance[order][:, order])
        self._first_pose = pose.copy()
        # By the track's id: the place and heading that it came in with, and its first estimate.
        self._origins: dict[int, tuple[complex, complex, complex]] = {}
        self._note(rows)

    @property
    def values(self) -> Floats:
        return self.core.mean[:COUNT].copy()

    @property
    def pose(self) -> Pose:
        return Pose(*self.core.mean[_POSE].tolist()).then(Pose())

    @property
    def rows(self) -> Ints:
        """The active features, and the surveyed ones."""
        active = self._database.track_rows(np.array(list(self.core.active), int))
        return np.union1d(active, np.flatnonzero(self._database.tracks.surveyed))

    @property
    def features(self) -> Features:
        return self._database.placed(self.rows)

    def poses_of(self, keyframes: Ints) -> Floats:
        return self._database.keyframes.pose[keyframes]

    def covariance(self, keyframes: Ints, features: Ints) -> Floats:
        """Return the covariance of the calibration, the newest pose if given, and the features."""
        columns = np.concatenate([np.arange(COUNT + 3 * len(keyframes)), self._columns(features)])
        known = columns >= 0
        joint: Floats = self.core.covariance[columns][:, columns] * known * known[:, None]
        return joint

    def held(self) -> Ints:
        """Return the rows of all its features; -1 for one that has left the database."""
        return self._database.track_rows(np.array(list(self._origins), int))

    def drop(self, gone: Bools) -> None:
        """Forget some of those that `held` lists."""
        if keys := [key for key, flag in zip(self._origins, gone.tolist(), strict=True) if flag]:
            self.core.enter(self.core.active, without=keys)
            for key in keys:
                del self._origins[key]

    def are_active(self, rows: Ints) -> bool:
        return all(key in self.core.active for key in self._keys(rows))

    def enter(self, rows: Ints) -> None:
        self.core.enter(self._keys(rows))

    def advance(self, wander: Floats) -> None:
        """Move to the newest keyframe as the tracker guesses, then correct by the steps to it."""
        database, core, start = self._database, self.core, self.core.mean[_POSE]
        guess = database.pose(database.newest - 1).step_to(database.pose(database.newest))
        end = np.array([*Pose(*start).then(guess)[:2], start[2] + guess.yaw])
        jacobian, noise = np.eye(HEAD, COUNT + 3), np.zeros((HEAD, HEAD))
        jacobian[_BEFORE] = np.eye(COUNT + 3)[COUNT:]
        jacobian[_POSE[:2], _POSE[2]] = self._first_pose[1] - end[1], end[0] - self._first_pose[0]
        noise[:COUNT, :COUNT], noise[_POSE, _POSE] = wander * abs(guess.position), _VAGUE
        core.predict(np.r_[self.values, end, start], np.arange(COUNT + 3), jacobian, noise)

        table = database.steps.select(database.steps.second == database.newest)
        starts, ends = np.tile(start, (len(table), 1)), np.tile(end, (len(table), 1))
        errors = motion.step_errors(starts, ends, table.step)[0]
        by_poses = motion.step_errors(0 * starts + self._first_pose, ends, table.step)[1]
        errors, jacobians = motion.whitened_steps(
            errors, by_poses, table.jacobian, table.root, self.values
        )
        noise = np.diag(1 / step_weights((errors**2).sum(1))[0].repeat(3))
        columns = np.r_[_BEFORE, _POSE, :COUNT]
        core.update(Equations(columns, jacobians.reshape(errors.size, -1), -errors.ravel(), noise))
        self._first_pose = end

    def observe(self, sightings: Ints) -> None:
        """Correct by these sightings from the newest keyframe, and take new features in."""
        database, tracks = self._database, self._database.tracks
        rows = database.features_of(sightings)
        known = (self._columns(rows)[::2] >= 0) | tracks.surveyed[rows]
        if known.any():
            self._correct(sightings[known])
        new = sightings[~known & ~tracks.retired[rows]]
        if len(new := new[np.unique(database.features_of(new), return_index=True)[1]]):
            self._add(new)

    def merge(self, younger: Ints, older: Ints) -> None:
        """Constrain each pair of features to coincide."""
        self.enter(np.concatenate([self.rows, younger, older]))
        tracks = self._database.tracks
        known = (self._columns(older)[::2] >= 0) | tracks.surveyed[older]
        if not known.any():
            return
        younger, older = younger[known], older[known]
        seen, zeros = self._estimated(younger), np.zeros((len(older), 3))
        errors, by_older = sighting_errors(zeros, self._estimated(older), seen)
        by_younger = -sighting_errors(zeros, self._first(younger), seen)[1]
        jacobian = np.hstack([_spread(one[:, :, 3:]) for one in (by_older, by_younger)])
        columns = self._columns(np.append(older, younger))
        noise = _SAME * np.eye(errors.size)
        self.core.update(Equations(columns, jacobian * (columns >= 0), -errors.ravel(), noise))

    def store(self) -> None:
        """Write the newest pose and all features to the database."""
        keys, mean = self.core.current_means()
        rows, tracks = self._database.track_rows(np.array(keys, int)), self._database.tracks
        placed = self._origin(rows).changed(mean[HEAD:].view(complex))
        tracks.place[rows], tracks.heading[rows] = placed[:2]
        self._database.keyframes.pose[-1] = self.core.mean[_POSE]

    def _correct(self, sightings: Ints) -> None:
        database, core = self._database, self.core
        rows, seen = database.features_of(sightings), database.seen(sightings)
        roots, poses = database.sightings.root[sightings], np.zeros((len(rows), 3))
        errors = sighting_errors(poses + core.mean[_POSE], self._estimated(rows), seen)[0]
        jacobians = roots @ sighting_errors(poses + self._first_pose, self._first(rows), seen)[1]
        errors, columns = roots @ errors[..., None], np.append(_POSE, self._columns(rows))
        jacobian = np.hstack([jacobians[:, :, :3].reshape(-1, 3), _spread(jacobians[:, :, 3:])])
        noise = np.eye(errors.size)
        equations = Equations(columns, jacobian * (columns >= 0), -errors.ravel(), noise)
        spreads = diagonal_blocks(core.innovation_covariance(equations))
        squares = (errors * np.linalg.solve(spreads, errors)).sum((1, 2))
        weights = sighting_weights(squares, seen.walls)[0]
        core.update(equations._replace(noise=noise / weights.repeat(2)))

    def _add(self, sightings: Ints) -> None:
        database, tracks = self._database, self._database.tracks
        rows, seen = database.features_of(sightings), database.seen(sightings)
        poses = np.tile(self.core.mean[_POSE], (len(rows), 1))
        placed = in_map(poses, seen)
        tracks.place[rows], tracks.heading[rows] = placed[:2]
        jacobians = sighting_errors(0 * poses + self._first_pose, placed, seen)[1]
        back = np.linalg.inv(jacobians[:, :, 3:])
        spreads = _spread(back @ np.linalg.inv(database.sightings.root[sightings]))
        by_pose, keys = -(back @ jacobians[:, :, :3]).reshape(-1, 3), tracks.id[rows].tolist()
        self.core.extend(keys, np.zeros(len(by_pose)), _POSE, by_pose, spreads.dot(spreads.T))
        self._note(rows)
        if self._structure:
            self._square(rows)

    def _square(self, new: Ints) -> None:
        """Constrain new walls that are nearly parallel or perpendicular to old ones to be so."""
        rows = self.rows
        pairs, misses = square_pairs(self._database, rows, self._estimated(rows))
        if (fresh := np.isin(rows[pairs[:, 0]], new)).any():
            columns, count = self._columns(rows[pairs[fresh]].ravel())[1::2], int(fresh.sum())
            jacobian = np.kron(np.eye(count), (1.0, -1.0)).astype(float)
            noise = SQUARE**2 * np.eye(count)
            self.core.update(Equations(columns, jacobian, -misses[fresh], noise))

    def _note(self, rows: Ints) -> None:
        tracks = self._database.tracks
        for row in rows.tolist():
            place = tracks.place.item(row)
            self._origins[tracks.id.item(row)] = place, tracks.heading.item(row), place

    def _keys(self, rows: Ints) -> list[int]:
        return [key for key in self._database.tracks.id[rows].tolist() if key in self._origins]

    def _columns(self, rows: Ints) -> Ints:
        """Return the two state columns of each active feature, and -1 for any other feature."""
        places = [self.core.active.get(key, -1) for key in self._database.tracks.id[rows].tolist()]
        firsts = np.array(places, int)[:, None]
        return np.where(firsts >= 0, HEAD + 2 * firsts + (0, 1), -1).ravel()

    def _table(self, rows: Ints) -> Points:
        tracks = self._database.tracks
        now = zip(tracks.id[rows].tolist(), tracks.place[rows].tolist(), strict=True)
        origins = [self._origins.get(key, (at, 0, at)) for key, at in now]
        return np.array(origins, complex).reshape(-1, 3)

    def _origin(self, rows: Ints) -> Features:
        table = self._table(rows)
        return Features(table[:, 0], table[:, 1].real, self._database.tracks.wall[rows])

    def _estimated(self, rows: Ints) -> Features:
        columns = self._columns(rows)
        return self._origin(rows).changed((self.core.mean[columns] * (columns >= 0)).view(complex))

    def _first(self, rows: Ints) -> Features:
        places, now = self._table(rows)[:, 2], self._estimated(rows).places
        for index in np.flatnonzero(abs(places - now) > _STALE).tolist():
            key, places[index] = self._database.tracks.id.item(rows[index]), now[index]
            self._origins[key] = (*self._origins[key][:2], now.item(index))
        return self._origin(rows)._replace(places=places)


def _spread(blocks: Floats) -> Floats:
    """Return the matrix that has these (n, 2, 2) blocks on its diagonal."""
    matrix = np.zeros((2 * len(blocks),) * 2)
    add_to_blocks(matrix, blocks)
    return matrix
