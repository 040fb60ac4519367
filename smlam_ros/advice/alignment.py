"""Finds the timing, mount and scales with which the wheels keep paired sightings in place.

A correction is only taken if the pairs vote for it clearly, so a sound vehicle gets none.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Points
from ..sensing.odometry import Sample
from .pairs import Pairs, Sightings

NAMES = ("scan_time_offset", "scan_yaw_offset", "odometry_distance_scale", "odometry_turn_scale")
# The last two have no setting: rad of turn in each metre, and a further scale for sideways motion.
OFFSET, YAW, DISTANCE, TURN, DRIFT, SIDEWAYS = range(6)
_NUISANCES = [DRIFT, SIDEWAYS]
NEUTRAL: Floats = np.array([0.0, 0.0, 1.0, 1.0, 0.0, 1.0])
_UNIT = np.eye(len(NEUTRAL))
_SLIGHT = (0.008, 0.1, 0.06, 0.08)  # the estimator's own calibration does better with less
_NUDGES = (0.01, *[1e-4] * 5)  # for the Jacobian; the offset's spans odometry's jitter
_OFFSETS = sorted(np.linspace(-1.0, 1.0, 21).tolist(), key=abs)  # s; of equals, the least wins
_CLEAR = 3.0  # standard deviations by which the pairs' votes must favour a correction
_AGREEING = 0.5  # of all votes' weight must be left when those against are taken off
_TOLD = 0.3  # s; a drive tells the offset if it tells one of this size from none
_SLIP = 0.05  # of a sighting's apparent motion is the wheels' noise
_SEARCHED_ROWS = 3_000  # in the search for the offset; more cost time


class Rates(NamedTuple):
    """The vehicle's speeds over each pair, in m/s and rad/s."""

    stamps: Floats
    speeds: Floats
    turns: Floats


class Alignment(NamedTuple):
    values: Floats  # by OFFSET, YAW and so on
    mirrored: bool
    beams_reversed: bool
    timing_told: bool
    recorded: Rates  # by the wheels
    corrected: Rates  # by the wheels, with these values
    seen: Rates  # by the sightings, wherever they tell


class _Fit(NamedTuple):
    values: Floats
    costs: Floats  # of each pair

    def beats(self, other: _Fit) -> bool:
        votes = other.costs - self.costs
        return bool(votes.sum() > _CLEAR * math.sqrt(votes.dot(votes)) + 1e-3)


def align(pairs: Pairs, odometry: Sequence[Sample], pinned: Collection[str]) -> Alignment:
    free = [index for index, name in enumerate(NAMES) if name not in pinned] + _NUISANCES
    problem, mirrored = _Problem(pairs, _Wheels(odometry)), False
    best = problem.search(1.0, free)
    # A mirror and a wrong sign of turn look alike, unless the mount is off the centre line.
    rivals = [(problem, problem.search(-1.0, free))] if TURN in free else []
    if "scan_mirrored" not in pinned:
        mirror = _Problem(_mirrored(pairs), problem.wheels)
        reflected = mirror.search(1.0, free)
        if not (rivals and rivals[0][1].beats(reflected)):
            rivals = [(mirror, reflected)]
    if rivals and rivals[0][1].beats(best):
        mirrored, (problem, best) = rivals[0][0] is not problem, rivals[0]

    # Likewise a mount that faces backwards and a wrong sign of speed.
    if YAW in free and DISTANCE in free:
        twin = best.values * (1 - 2 * _UNIT[DISTANCE]) + math.pi * _UNIT[YAW]
        backwards, forwards = sorted((best, problem.fit(twin, free)), key=_distance_scale)
        faces_back = abs(forwards.values[YAW]) > math.pi / 2
        best = backwards if faces_back and backwards.beats(forwards) else forwards

    beams_reversed = False
    if "beams_reversed" not in pinned and pairs.first.durations.any():
        other = _Problem(_reversed(problem.pairs), problem.wheels)
        if beams_reversed := other.shape(best.values)[0].beats(problem.shape(best.values)[0]):
            problem, best = other, other.fit(best.values, free)

    values = NEUTRAL.copy()
    values[DRIFT] = best.values[DRIFT]
    for index in free[: -len(_NUISANCES)]:
        start = np.where(_UNIT[index], NEUTRAL, best.values)
        gross = abs(best.values[index] - NEUTRAL[index]) > _SLIGHT[index]
        without = problem.fit(start, _NUISANCES)
        # A wrong scale or angle holds all along the drive. A slip helps here and harms there.
        votes = without.costs - best.costs
        general = index == OFFSET or votes.sum() > _AGREEING * abs(votes).sum()
        if gross and general and best.beats(without):
            values[index] = best.values[index]
    late = problem.fit(best.values + _TOLD * _UNIT[OFFSET], _NUISANCES)
    rates = problem.rates(NEUTRAL), problem.rates(values), problem.rates(values, seen=True)
    return Alignment(values, mirrored, beams_reversed, best.beats(late), *rates)


class _Wheels:
    def __init__(self, odometry: Sequence[Sample]) -> None:
        self._stamps, x, y, yaws = np.array([(s.stamp, *s.pose) for s in odometry]).T.copy()
        self._places, self._yaws = x + 1j * y, np.unwrap(yaws)

    def steps(self, starts: Floats, ends: Floats) -> tuple[Points, Floats]:
        """Return the shifts, in the frames of their starts, and the turns."""
        first, last = (np.interp(when, self._stamps, self._yaws) for when in (starts, ends))
        here, there = (np.interp(when, self._stamps, self._places) for when in (starts, ends))
        return (there - here) * np.exp(-1j * first), last - first


class _Problem:
    """Robust least squares over the rows of all pairs."""

    def __init__(self, pairs: Pairs, wheels: _Wheels) -> None:
        self.pairs, self.wheels = pairs, wheels
        self._counts = np.bincount(pairs.numbers)
        self._weights = 1 / np.maximum(self._counts, 4)[pairs.numbers]  # rows share their errors
        motions = abs(pairs.second.rays - pairs.first.rays)
        self._stddevs = np.hypot(2 * pairs.stddevs, _SLIP * motions)

    def search(self, turn_scale: float, free: list[int]) -> _Fit:
        """Try each offset on some of the rows, and refine the best on all."""
        stride = len(self.pairs.numbers) // _SEARCHED_ROWS + 1 | 1
        few, rest = (
            _Problem(_every(self.pairs, stride), self.wheels),
            sorted({*free} - {OFFSET, SIDEWAYS}),
        )
        offsets = _OFFSETS if OFFSET in free else [0.0]
        fits = [few.fit(np.array((offset, 0, 1, turn_scale, 0, 1)), rest, 5) for offset in offsets]
        same_sign = [fit for fit in fits if fit.values[TURN] * turn_scale > 0] or fits
        return self.fit(min(same_sign, key=lambda fit: fit.costs.sum()).values, free)

    def fit(self, start: Floats, free: list[int], iterations: int = 10) -> _Fit:
        """Do Gauss-Newton steps under a Cauchy loss, which starts as wide as the misfit is."""
        values, steps = start.astype(float), self._wheel_steps(start[OFFSET])
        for iteration in range(iterations):
            residuals, columns = self._residuals(values, steps) / self._stddevs, []
            for index in free:
                nudged = values + _UNIT[index] * _NUDGES[index]
                own = self._wheel_steps(nudged[OFFSET]) if index == OFFSET else steps
                change = self._residuals(nudged, own) / self._stddevs - residuals
                columns.append(change / _NUDGES[index])
            jacobian = np.array(columns)
            width = max(float(np.median(abs(residuals))), 1.0) if iteration < 3 else 1.0
            weighted = jacobian * self._weights / (width**2 + residuals**2)
            damping = np.eye(len(free))  # what the drive does not show stays as it is
            values[free] -= np.linalg.solve(weighted @ jacobian.T + damping, weighted @ residuals)
            values[YAW] = math.remainder(values[YAW], math.tau)
            if OFFSET in free:
                steps = self._wheel_steps(values[OFFSET])
        return _Fit(values, self._costs(self._residuals(values, steps) / self._stddevs))

    def shape(self, values: Floats) -> tuple[_Fit, Floats]:
        """Let each pair move rigidly. Return what misfit is left, and the (n, 3) motions.

        The wheels' noise drops out of that, and a scan that is bent shows.
        """
        pairs = self.pairs
        turn = np.exp(1j * values[YAW])
        normals, points = pairs.normals * turn, pairs.first.origins + pairs.first.rays * turn
        jacobian = np.c_[normals.real, normals.imag, (1j * points * normals.conj()).real]
        jacobian /= pairs.stddevs[:, None]
        start = self._residuals(values, self._wheel_steps(values[OFFSET])) / pairs.stddevs
        starts, left = np.cumsum(self._counts) - self._counts, start
        for width in (30.0, 10.0, 3.0, 3.0):
            weighted = jacobian / (1 + (left / width) ** 2)[:, None]
            information = np.add.reduceat(weighted[:, :, None] * jacobian[:, None], starts)
            gradient = np.add.reduceat(weighted * start[:, None], starts)
            motions = -np.linalg.solve(information + 25 * np.eye(3), gradient[..., None])[..., 0]
            left = start + (jacobian * motions[pairs.numbers]).sum(1)
        return _Fit(values, self._costs(left / 2)), motions.astype(float)

    def rates(self, values: Floats, seen: bool = False) -> Rates:
        rows = np.cumsum(self._counts) - 1
        starts, ends = self.pairs.first.stamps[rows], self.pairs.second.stamps[rows]
        steps = self.wheels.steps(starts + values[OFFSET], ends + values[OFFSET])
        shifts, turns = _scaled(steps, values)
        if seen:
            x, y, yaw = self.shape(values)[1].T
            shifts, turns = shifts + x + 1j * y, turns + yaw
        order, spans = np.argsort(starts), ends - starts
        return Rates(starts[order], (shifts.real / spans)[order], (turns / spans)[order])

    def _wheel_steps(self, offset: float) -> tuple[Points, Floats]:
        first, second = self.pairs.first, self.pairs.second
        starts, ends = first.stamps + first.delays, second.stamps + second.delays
        return self.wheels.steps(starts + offset, ends + offset)

    def _residuals(self, values: Floats, steps: tuple[Points, Floats]) -> Floats:
        """Return how far each second sighting lies from the first, along the normal, in m."""
        first, second, turn = self.pairs.first, self.pairs.second, np.exp(1j * values[YAW])
        shifts, turns = _scaled(steps, values)
        there = shifts + np.exp(1j * turns) * (second.origins + turn * second.rays)
        gaps = there - first.origins - turn * first.rays
        residuals: Floats = (gaps * (turn * self.pairs.normals).conj()).real
        return residuals

    def _costs(self, residuals: Floats) -> Floats:
        return np.bincount(self.pairs.numbers, self._weights * np.log1p(residuals**2)).astype(float)


def _distance_scale(fit: _Fit) -> float:
    return float(fit.values[DISTANCE])


def _scaled(steps: tuple[Points, Floats], values: Floats) -> tuple[Points, Floats]:
    shifts, told = steps
    turns = values[TURN] * told + values[DRIFT] * values[DISTANCE] * shifts.real
    chords = shifts * np.exp(-0.5j * told)  # along the heading halfway through the step
    chords = chords.real + 1j * values[SIDEWAYS] * chords.imag
    return values[DISTANCE] * chords * np.exp(0.5j * turns), turns


def _every(pairs: Pairs, stride: int) -> Pairs:
    first, second = (Sightings._make(part[::stride] for part in side) for side in pairs[1:3])
    return Pairs(pairs.numbers[::stride], first, second, pairs[3][::stride], pairs[4][::stride])


def _mirrored(pairs: Pairs) -> Pairs:
    first, second = (side._replace(rays=side.facings**2 * side.rays.conj()) for side in pairs[1:3])
    normals = first.facings**2 * pairs.normals.conj()
    return pairs._replace(first=first, second=second, normals=normals)


def _reversed(pairs: Pairs) -> Pairs:
    first, second = (side._replace(delays=side.durations - side.delays) for side in pairs[1:3])
    return pairs._replace(first=first, second=second)
