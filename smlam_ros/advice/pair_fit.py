"""Robust least squares for the timing, mount and scales that keep paired sightings in place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Points
from ..sensing.odometry import Sample
from .pairs import Pairs, Sightings

NAMES = (
    *("scan_time_offset", "scan_yaw_offset", "odometry_distance_scale", "odometry_turn_scale"),
    *("scan_x_offset", "scan_y_offset"),
)
# The last two have no setting: rad of turn in each metre, and a further scale for sideways motion.
OFFSET, YAW, DISTANCE, TURN, AHEAD, LEFT, DRIFT, SIDEWAYS = range(8)
NEUTRAL: Floats = np.array([0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 1.0])
UNIT = np.eye(len(NEUTRAL))
_NUDGES = (0.01, *[1e-4] * 7)  # for the Jacobian; the offset's spans odometry's jitter
_OFFSETS = sorted(np.linspace(-1.0, 1.0, 21).tolist(), key=abs)  # s; of equals, the least wins
_CLEAR = 3.0  # standard deviations by which the pairs' votes must favour a correction
_SLIP = 0.05  # of a sighting's apparent motion is the wheels' noise
_SEARCHED_ROWS = 3_000  # in the search for the offset; more cost time


class Rates(NamedTuple):
    """The vehicle's speeds over each pair, in m/s and rad/s."""

    stamps: Floats
    speeds: Floats
    turns: Floats


class Fit(NamedTuple):
    values: Floats
    costs: Floats  # of each pair

    def beats(self, other: Fit) -> bool:
        votes = other.costs - self.costs
        return bool(votes.sum() > _CLEAR * math.sqrt(votes.dot(votes)) + 1e-3)


class Wheels:
    def __init__(self, odometry: Sequence[Sample]) -> None:
        self._stamps, x, y, yaws = np.array([(s.stamp, *s.pose) for s in odometry]).T.copy()
        self._places, self._yaws = x + 1j * y, np.unwrap(yaws)

    def steps(self, starts: Floats, ends: Floats) -> tuple[Points, Floats]:
        """Return the shifts, in the frames of their starts, and the turns."""
        first, last = (np.interp(when, self._stamps, self._yaws) for when in (starts, ends))
        here, there = (np.interp(when, self._stamps, self._places) for when in (starts, ends))
        return (there - here) * np.exp(-1j * first), last - first


class Problem:
    """Robust least squares over the rows of all pairs."""

    def __init__(self, pairs: Pairs, wheels: Wheels, used: Bools | None = None) -> None:
        """Only the pairs that are `used` count; by default, all."""
        self.pairs, self.wheels = pairs, wheels
        self._counts = np.bincount(pairs.numbers)
        self._weights = 1 / np.maximum(self._counts, 4)[pairs.numbers]  # rows share their errors
        if used is not None:
            self._weights *= used[pairs.numbers]
        motions = abs(pairs.second.rays - pairs.first.rays)
        self._stddevs = np.hypot(2 * pairs.stddevs, _SLIP * motions)

    def search(self, turn_scale: float, free: list[int]) -> Fit:
        """Try each offset on some of the rows, and refine the best on all."""
        stride = len(self.pairs.numbers) // _SEARCHED_ROWS + 1 | 1
        few, rest = (
            Problem(_every(self.pairs, stride), self.wheels),
            sorted({*free} - {OFFSET, SIDEWAYS}),
        )
        offsets = _OFFSETS if OFFSET in free else [0.0]
        start = np.where(UNIT[TURN], turn_scale, NEUTRAL)
        fits = [few.fit(start + offset * UNIT[OFFSET], rest, 5) for offset in offsets]
        same_sign = [fit for fit in fits if fit.values[TURN] * turn_scale > 0] or fits
        return self.fit(min(same_sign, key=lambda fit: fit.costs.sum()).values, free)

    def fit(self, start: Floats, free: list[int], iterations: int = 10) -> Fit:
        """Do Gauss-Newton steps under a Cauchy loss, which starts as wide as the misfit is."""
        values, steps = start.astype(float), self._wheel_steps(start[OFFSET])
        for iteration in range(iterations):
            residuals, columns = self._residuals(values, steps) / self._stddevs, []
            for index in free:
                nudged = values + UNIT[index] * _NUDGES[index]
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
        return Fit(values, self._costs(self._residuals(values, steps) / self._stddevs))

    def shape(self, values: Floats) -> tuple[Fit, Floats]:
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
        return Fit(values, self._costs(left / 2)), motions.astype(float)

    def motions(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each pair's speed and rate of turn, and the time until the next pair begins."""
        starts, ends = self._spans()
        shifts, turns = _scaled(self.wheels.steps(starts, ends), values)
        gaps = np.minimum(abs(np.diff(starts, append=math.inf)), ends - starts)
        return abs(shifts) / (ends - starts), turns / (ends - starts), gaps

    def rates(self, values: Floats, seen: bool = False) -> Rates:
        starts, ends = self._spans()
        steps = self.wheels.steps(starts + values[OFFSET], ends + values[OFFSET])
        shifts, turns = _scaled(steps, values)
        if seen:
            x, y, yaw = self.shape(values)[1].T
            shifts, turns = shifts + x + 1j * y, turns + yaw
        order, spans = np.argsort(middles := (starts + ends) / 2), ends - starts
        return Rates(middles[order], (shifts.real / spans)[order], (turns / spans)[order])

    def _spans(self) -> tuple[Floats, Floats]:
        rows = np.cumsum(self._counts) - 1
        return self.pairs.first.stamps[rows], self.pairs.second.stamps[rows]

    def _wheel_steps(self, offset: float) -> tuple[Points, Floats]:
        first, second = self.pairs.first, self.pairs.second
        starts, ends = first.stamps + first.delays, second.stamps + second.delays
        return self.wheels.steps(starts + offset, ends + offset)

    def _residuals(self, values: Floats, steps: tuple[Points, Floats]) -> Floats:
        """Return how far each second sighting lies from the first, along the normal, in m."""
        first, second, turn = self.pairs.first, self.pairs.second, np.exp(1j * values[YAW])
        shifts, turns = _scaled(steps, values)
        place = complex(values[AHEAD], values[LEFT])
        there = shifts + np.exp(1j * turns) * (place + second.origins + turn * second.rays)
        gaps = there - place - first.origins - turn * first.rays
        residuals: Floats = (gaps * (turn * self.pairs.normals).conj()).real
        return residuals

    def _costs(self, residuals: Floats) -> Floats:
        return np.bincount(self.pairs.numbers, self._weights * np.log1p(residuals**2)).astype(float)


def _scaled(steps: tuple[Points, Floats], values: Floats) -> tuple[Points, Floats]:
    shifts, told = steps
    turns = values[TURN] * told + values[DRIFT] * values[DISTANCE] * shifts.real
    chords = shifts * np.exp(-0.5j * told)  # along the heading halfway through the step
    chords = chords.real + 1j * values[SIDEWAYS] * chords.imag
    return values[DISTANCE] * chords * np.exp(0.5j * turns), turns


def _every(pairs: Pairs, stride: int) -> Pairs:
    first, second = (Sightings._make(part[::stride] for part in side) for side in pairs[1:3])
    return Pairs(pairs.numbers[::stride], first, second, pairs[3][::stride], pairs[4][::stride])
