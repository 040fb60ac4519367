"""The projection: robust sparse least squares, from measurements and links to the absolute map."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import factor, whiten
from ..arrays import Bools, Floats, Ints, Points
from ..geometry import chi_squared_limit
from ..map.database import Database, Kind
from ..models import motion
from ..models.features import Features, sighting_errors
from ..models.motion import COUNT
from .normal_equations import Block, normal_equations

_HUBER = 2.5  # standard deviations beyond which a point's sighting pulls no harder
_WALL_SCALE = 2.5**2  # the chi-squared at which a wall's sighting has lost half its weight
_STEP_SCALE = chi_squared_limit(3)  # the same for a step: wheels slip, and scans match wrongly
_CONVERGED = 1.0  # a Gauss-Newton step that gains less chi-squared than this is the last
_CONVERGED_SHARE = 0.004  # or less than this per variable, which saves a quarter on a large graph
_MOST_STEPS = 10
_MOST_ENTRIES = 500_000  # entries of the inverse that are solved for at once, to bound the memory


class Prior(NamedTuple):
    """A Gaussian prior on the calibration, optionally followed by one keyframe's pose."""

    mean: Floats
    covariance: Floats
    keyframe: int | None = None


Relations = Callable[["Projection"], Sequence[Block]]  # among features: patches, and the like


class Projection:
    """One problem: the calibration, some keyframes and some features are its variables.

    It works on copies. `store` writes the result to the database.
    """

    def __init__(
        self,
        database: Database,
        keyframes: Ints,
        steps: Ints,
        sightings: Ints,
        held: Bools,
        prior: Prior,
        values: Floats,
        features: Ints | None = None,
        others: Ints | None = None,
    ) -> None:
        """The integer arrays are database rows. `keyframes` and features not `held` are free.

        `features` gives each track's feature, to try other links than the database's. `others` are
        features that appear in a relation but in no sighting.
        """
        self._database, self._prior, self.values = database, prior, values
        self.relations: list[Relations] = []
        self._steps = table = database.steps.select(steps)
        self._seen, self._roots = database.seen(sightings), database.sightings.root[sightings]
        viewers = database.sightings.keyframe[sightings]
        everyone = np.concatenate([keyframes, table.first, table.second, viewers])
        self._keyframes, local = np.unique(everyone, return_inverse=True)
        cuts = np.cumsum([len(keyframes), len(steps), len(steps)])
        moving, self._firsts, self._seconds, self._viewers = np.split(local, cuts)
        self.owners = database.tracks.feature if features is None else features  # of each track
        owners = self.owners[database.sightings.track[sightings]]
        self.rows = np.unique(owners if others is None else np.append(owners, others))
        self._sighted = self.rows.searchsorted(owners)
        self.poses = database.keyframes.pose[self._keyframes]
        self.features: Features = database.placed(self.rows)

        free = np.flatnonzero(~held[self.rows])
        self.size = size = COUNT + 3 * len(moving) + 2 * len(free)
        self._pose_columns = np.full((len(self.poses), 3), size)
        self._pose_columns[moving] = np.arange(COUNT, size - 2 * len(free)).reshape(-1, 3)
        self.feature_columns = np.full((len(self.rows), 2), size)
        self.feature_columns[free] = np.arange(size - 2 * len(free), size).reshape(-1, 2)
        ends = self._pose_columns[self._firsts], self._pose_columns[self._seconds]
        self._step_columns = np.hstack([*ends, np.tile(np.arange(COUNT), (len(steps), 1))])
        self._sighting_columns = np.hstack(
            [self._pose_columns[self._viewers], self.feature_columns[self._sighted]]
        )
        least = 1e-14 * np.eye(len(prior.mean))  # a pinned value has no variance
        self._prior_root = whiten(factor(prior.covariance + least), np.eye(len(prior.mean)))
        self.trusted = np.zeros(len(steps), bool)  # steps that are exempt from the robust loss
        self.cost = 0.0  # the robust chi-squared, as predicted after the last Gauss-Newton step

    def solve(self, most_steps: int = _MOST_STEPS) -> None:
        for _ in range(most_steps):
            blocks, cost = self._linearized()
            self._solver, gradient = normal_equations(blocks, self.size, self._places)
            change = -self._solver(gradient)
            gain, absent = -float(change.dot(gradient)), motion.OFTEN_ABSENT
            # Shrink the OFTEN_ABSENT values by the part that may be noise, and move the other
            # variables with them according to their covariance.
            columns = self._solver(np.eye(self.size, COUNT)[:, absent])
            noise = motion.unproven(
                (self.values + change[:COUNT])[absent], columns[absent].diagonal()
            )
            pull = np.linalg.solve(columns[absent], noise)
            self._unproven = np.append(columns.dot(pull), 0.0)
            self.cost, change = cost - gain, np.append(change, 0.0) - self._unproven
            self.values = self.values + change[:COUNT]
            self.poses = self.poses + change[self._pose_columns]
            self.features = self.features.changed(motion.positions(change[self.feature_columns]))
            if abs(gain - pull.dot(noise)) < max(_CONVERGED, _CONVERGED_SHARE * self.size):
                break

    def likeliest(self) -> Floats:
        """Return the calibration and the last pose without the shrinking of unproven values."""
        columns = np.append(np.arange(COUNT), self._pose_columns[-1])
        mean: Floats = np.append(self.values, self.poses[-1]) + self._unproven[columns]
        return mean

    def store(self) -> None:
        database = self._database
        database.keyframes.pose[self._keyframes] = self.poses
        database.tracks.place[self.rows], database.tracks.heading[self.rows] = self.features[:2]

    def poses_of(self, keyframes: Ints) -> Floats:
        poses: Floats = self.poses[self._keyframes.searchsorted(keyframes)]
        return poses

    def covariance(self, keyframes: Ints, features: Ints) -> Floats:
        """Return the joint covariance of the calibration, these poses and these features."""
        poses = self._pose_columns[self._keyframes.searchsorted(keyframes)]
        places = self.feature_columns[self.rows.searchsorted(features)]
        columns = np.concatenate([np.arange(COUNT), poses.ravel(), places.ravel()])
        free = np.flatnonzero(columns < self.size)
        found, count = np.zeros((len(columns),) * 2), max(_MOST_ENTRIES // self.size, 1)
        for start in range(0, len(free), count):
            some = free[start : start + count]
            units = np.zeros((self.size, len(some)), order="F")
            units[columns[some], np.arange(len(some))] = 1.0
            found[free[:, None], some] = self._solver(units)[columns[free]]
        return (found + found.T) / 2

    def _places(self) -> Points:
        """Return where each variable lies, leaving the calibration out."""
        places = np.zeros(self.size + 1, complex)
        places[self._pose_columns] = motion.positions(self.poses)[:, None]
        places[self.feature_columns] = self.features.places[:, None]
        return places[COUNT:-1]

    def _linearized(self) -> tuple[list[Block], float]:
        """Return all measurements with their robust weights, and their cost."""
        table, poses, prior = self._steps, self.poses, self._prior
        errors, by_poses = motion.step_errors(poses[self._firsts], poses[self._seconds], table.step)
        errors, jacobians = motion.whitened_steps(
            errors, by_poses, table.jacobian, table.root, self.values
        )
        trusted = self.trusted | (table.kind == Kind.GIVEN)
        weights, costs = step_weights((errors * errors).sum(1), trusted)
        blocks, cost = [_weighted(self._step_columns, jacobians, errors, weights)], costs.sum()

        mapped = Features._make([column[self._sighted] for column in self.features])
        errors, jacobians = sighting_errors(poses[self._viewers], mapped, self._seen)
        errors = (self._roots @ errors[..., None])[..., 0]
        weights, costs = sighting_weights((errors * errors).sum(1), self._seen.walls)
        blocks.append(_weighted(self._sighting_columns, self._roots @ jacobians, errors, weights))

        columns, gaps = np.arange(COUNT), self.values - prior.mean[:COUNT]
        if prior.keyframe is not None:
            row = self._keyframes.searchsorted(prior.keyframe)
            columns = np.append(columns, self._pose_columns[row])
            gaps = np.append(gaps, poses[row] - prior.mean[COUNT:])
        others = [Block(columns[None], self._prior_root[None], self._prior_root.dot(gaps)[None])]
        others += [block for relation in self.relations for block in relation(self)]
        cost += costs.sum() + sum((block.errors**2).sum() for block in others)
        return blocks + others, float(cost)


def step_weights(squares: Floats, trusted: Bools | bool = False) -> tuple[Floats, Floats]:
    """Return the robust weights and costs of steps that have these chi-squared."""
    return _cauchy(squares, np.where(trusted, 1e9, _STEP_SCALE))


def sighting_weights(squares: Floats, walls: Bools) -> tuple[Floats, Floats]:
    """Return robust weights and costs. Points get Huber's loss, so a link can close a loop."""
    weights, costs = _huber(squares)
    if walls.any():
        weights[walls], costs[walls] = _cauchy(squares[walls], _WALL_SCALE)
    return weights, costs


def _cauchy(squares: Floats, scales: Floats | float) -> tuple[Floats, Floats]:
    return 1 / (1 + squares / scales), scales * np.log1p(squares / scales)


def _huber(squares: Floats) -> tuple[Floats, Floats]:
    norms = np.sqrt(squares)
    inner = np.minimum(norms, _HUBER)
    return _HUBER / np.maximum(norms, _HUBER), inner * (2 * norms - inner)


def _weighted(columns: Ints, jacobians: Floats, errors: Floats, weights: Floats) -> Block:
    roots = np.sqrt(weights)[:, None]
    return Block(columns, jacobians * roots[..., None], errors * roots)
