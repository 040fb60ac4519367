"""Finds the timing, mount and scales with which the wheels keep paired sightings in place.

A correction is only taken if the pairs vote for it clearly, so a sound vehicle gets none.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Points
from ..models.motion import GRIPPING
from ..sensing.odometry import Sample
from .pairs import Pairs, Sightings

NAMES = (
    *("scan_time_offset", "scan_yaw_offset", "odometry_distance_scale", "odometry_turn_scale"),
    *("scan_x_offset", "scan_y_offset"),
)
# The last two have no setting: rad of turn in each metre, and a further scale for sideways motion.
OFFSET, YAW, DISTANCE, TURN, AHEAD, LEFT, DRIFT, SIDEWAYS = range(8)
_NUISANCES = [DRIFT, SIDEWAYS]
NEUTRAL: Floats = np.array([0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 1.0])
_UNIT = np.eye(len(NEUTRAL))
_SLIGHT = (
    0.008,
    0.1,
    0.06,
    0.08,
    0.25,
    0.25,
)  # the estimator's own calibration does better with less
_NUDGES = (0.01, *[1e-4] * 7)  # for the Jacobian; the offset's spans odometry's jitter
_OFFSETS = sorted(np.linspace(-1.0, 1.0, 21).tolist(), key=abs)  # s; of equals, the least wins
_SWEEP_TIMES = (0.005, 0.007, 0.01, 0.014, 0.02, 0.028, 0.04, 0.056, 0.08, 0.11, 0.16)  # s
_AS_GOOD = 1.01  # times the least misfit. Other errors bend scans too, so the shorter sweep wins
_CLEAR = 3.0  # standard deviations by which the pairs' votes must favour a correction
_AGREEING = 0.5  # of all votes' weight must be left when those against are taken off
_TOLD = 0.3  # s; a drive tells the offset if it tells one of this size from none
_TELLING_TURN = 1.0  # rad of slow turns show the mount's place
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
    sweep_time: float  # s, of scans that do not state it; 0 if the drive has not shown it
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
    wanted = [index for index, name in enumerate(NAMES) if name not in pinned]
    free = [index for index in wanted if index not in (AHEAD, LEFT)] + _NUISANCES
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

    best, values = _with_place(problem, best, free, wanted), NEUTRAL.copy()
    values[AHEAD], values[LEFT] = best.values[AHEAD], best.values[LEFT]
    values[DRIFT] = best.values[DRIFT]
    for index in free[: -len(_NUISANCES)]:
        if _is_proven(problem, best, index):
            values[index] = best.values[index]
    late = problem.fit(best.values + _TOLD * _UNIT[OFFSET], _NUISANCES)
    rates = problem.rates(NEUTRAL), problem.rates(values), problem.rates(values, seen=True)
    sweep_time = 0.0
    if "sweep_time" not in pinned and pairs.first.untimed.any():
        sweep_time = _sweep_time(problem, best.values, "beams_reversed" not in pinned)
        beams_reversed, sweep_time = beams_reversed or sweep_time < 0, abs(sweep_time)
        # The offset has been fitted to the middle of the sweep, and a stamp is its start.
        if OFFSET in free and (values[OFFSET] or sweep_time / 2 > _SLIGHT[OFFSET]):
            values[OFFSET] = best.values[OFFSET] - sweep_time / 2
    return Alignment(values, mirrored, beams_reversed, sweep_time, best.beats(late), *rates)


def _sweep_time(problem: _Problem, values: Floats, either_way: bool) -> float:
    """Return the duration of a sweep that leaves the scans least bent. Negative: it runs backwards.

    A scan that is taken in a turn is skewed, and its neighbour less so if the turn is changing.
    """
    rates = problem.rates(values, seen=True)

    def fit_at(seconds: float) -> _Fit:
        return _Problem(_deskewed(problem.pairs, rates, seconds), problem.wheels).shape(values)[0]

    shortest = _SWEEP_TIMES[0]
    for sign in (1, -1)[: 1 + either_way]:
        if fit_at(sign * shortest).beats(fit_at(-sign * shortest)):
            costs = np.array([fit_at(sign * seconds).costs.sum() for seconds in _SWEEP_TIMES])
            return sign * _SWEEP_TIMES[int((costs <= _AS_GOOD * costs.min()).argmax())]
    return 0.0


def _is_proven(problem: _Problem, best: _Fit, index: int) -> bool:
    """Say if one value of a fit is too large to leave to the calibration, and clearly needed."""
    if abs(best.values[index] - NEUTRAL[index]) <= _SLIGHT[index]:
        return False
    without = problem.fit(np.where(_UNIT[index], NEUTRAL, best.values), _NUISANCES)
    # A wrong scale or angle holds all along the drive. A slip helps here and harms there.
    votes = without.costs - best.costs
    return best.beats(without) and (index == OFFSET or votes.sum() > _AGREEING * abs(votes).sum())


def _with_place(problem: _Problem, best: _Fit, free: list[int], wanted: list[int]) -> _Fit:
    """Return the fit with the mount's place corrected, as far as the turns prove it wrong.

    Tyres that slide in a fast bend look like a scanner that is farther back, so such bends are left
    out. Wheels that slip in a turn look like one that is off to the side, so that takes both ways.
    """
    speeds, turns, durations = problem.motions(best.values)
    slow = speeds < GRIPPING
    left, right = ((slow * durations * (sign * turns).clip(0)).sum() for sign in (1, -1))
    shown = [AHEAD] * bool(left + right > _TELLING_TURN)
    shown += [LEFT] * bool(min(left, right) > _TELLING_TURN)
    if not (shown := [index for index in shown if index in wanted]):
        return best
    gripping = _Problem(problem.pairs, problem.wheels, slow)
    found, values = gripping.fit(best.values, free + shown), best.values.copy()
    if not (proven := [index for index in shown if _is_proven(gripping, found, index)]):
        return best
    values[proven] = found.values[proven]
    return problem.fit(values, free)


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

    def __init__(self, pairs: Pairs, wheels: _Wheels, used: Bools | None = None) -> None:
        """Only the pairs that are `used` count; by default, all."""
        self.pairs, self.wheels = pairs, wheels
        self._counts = np.bincount(pairs.numbers)
        self._weights = 1 / np.maximum(self._counts, 4)[pairs.numbers]  # rows share their errors
        if used is not None:
            self._weights *= used[pairs.numbers]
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
        start = np.where(_UNIT[TURN], turn_scale, NEUTRAL)
        fits = [few.fit(start + offset * _UNIT[OFFSET], rest, 5) for offset in offsets]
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


def _deskewed(pairs: Pairs, rates: Rates, seconds: float) -> Pairs:
    """Move the beams of scans without times to the middle of a sweep that takes so long."""
    sides = []
    for side in pairs[1:3]:
        speeds, turns = (np.interp(side.stamps, rates.stamps, rate) for rate in rates[1:])
        delays = seconds * side.untimed
        points = (side.origins + side.rays) * np.exp(1j * turns * delays) + speeds * delays
        sides.append(side._replace(rays=points - side.origins))
    return pairs._replace(first=sides[0], second=sides[1])


def _reversed(pairs: Pairs) -> Pairs:
    first, second = (side._replace(delays=side.durations - side.delays) for side in pairs[1:3])
    return pairs._replace(first=first, second=second)
