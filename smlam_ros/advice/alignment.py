"""Decides which corrections of the timing, the mount and the scales a drive has proven.

A correction is only taken if the pairs vote for it clearly, so a sound vehicle gets none.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..models.motion import GRIPPING
from ..sensing.odometry import Sample
from .pair_fit import (
    AHEAD,
    DISTANCE,
    DRIFT,
    LEFT,
    NAMES,
    NEUTRAL,
    OFFSET,
    SIDEWAYS,
    TURN,
    UNIT,
    YAW,
    Fit,
    Problem,
    Rates,
    Wheels,
)
from .pairs import Pairs

_NUISANCES = [DRIFT, SIDEWAYS]
# For each of NAMES: with a smaller error, the estimator's own calibration does better.
_SLIGHT = (0.008, 0.1, 0.06, 0.08, 0.25, 0.25)
_SWEEP_TIMES = (0.005, 0.007, 0.01, 0.014, 0.02, 0.028, 0.04, 0.056, 0.08, 0.11, 0.16)  # s
_AS_GOOD = 1.01  # times the least misfit. Other errors bend scans too, so the shorter sweep wins
_AGREEING = 0.5  # of all votes' weight must be left when those against are taken off
_TOLD = 0.3  # s; a drive tells the offset if it tells one of this size from none
_WIDEST_CAMERA = 1.2  # rad to each side; depths say little of things that lie farther round
_TELLING_TURN = 1.0  # rad of slow turns show the mount's place


class Alignment(NamedTuple):
    values: Floats  # by OFFSET, YAW and so on
    mirrored: bool
    range_is_depth: bool
    beams_reversed: bool
    sweep_time: float  # s, of scans that do not state it; 0 if the drive has not shown it
    timing_told: bool
    recorded: Rates  # by the wheels
    corrected: Rates  # by the wheels, with these values
    seen: Rates  # by the sightings, wherever they tell


def align(pairs: Pairs, odometry: Sequence[Sample], pinned: Collection[str]) -> Alignment:
    wanted = [index for index, name in enumerate(NAMES) if name not in pinned]
    free = [index for index in wanted if index not in (AHEAD, LEFT)] + _NUISANCES
    problem, mirrored = Problem(pairs, Wheels(odometry)), False
    best = problem.search(1.0, free)
    # A mirror and a wrong sign of turn look alike, unless the mount is off the centre line.
    rivals = [(problem, problem.search(-1.0, free))] if TURN in free else []
    if "scan_mirrored" not in pinned:
        mirror = Problem(_mirrored(pairs), problem.wheels)
        reflected = mirror.search(1.0, free)
        if not (rivals and rivals[0][1].beats(reflected)):
            rivals = [(mirror, reflected)]
    if rivals and rivals[0][1].beats(best):
        mirrored, (problem, best) = rivals[0][0] is not problem, rivals[0]

    # Likewise a mount that faces backwards and a wrong sign of speed.
    if YAW in free and DISTANCE in free:
        twin = best.values * (1 - 2 * UNIT[DISTANCE]) + math.pi * UNIT[YAW]
        backwards, forwards = sorted((best, problem.fit(twin, free)), key=_distance_scale)
        faces_back = abs(forwards.values[YAW]) > math.pi / 2
        best = backwards if faces_back and backwards.beats(forwards) else forwards

    range_is_depth = False
    if "range_is_depth" not in pinned and (deeper := _from_depths(problem.pairs)):
        other = Problem(deeper, problem.wheels)
        if range_is_depth := (refitted := other.fit(best.values, free)).beats(best):
            problem, best = other, refitted

    beams_reversed = False
    if "beams_reversed" not in pinned and pairs.first.durations.any():
        other = Problem(_reversed(problem.pairs), problem.wheels)
        if beams_reversed := other.shape(best.values)[0].beats(problem.shape(best.values)[0]):
            problem, best = other, other.fit(best.values, free)

    best, values = _with_place(problem, best, free, wanted), NEUTRAL.copy()
    values[AHEAD], values[LEFT] = best.values[AHEAD], best.values[LEFT]
    values[DRIFT] = best.values[DRIFT]
    for index in free[: -len(_NUISANCES)]:
        if _is_proven(problem, best, index):
            values[index] = best.values[index]
    late = problem.fit(best.values + _TOLD * UNIT[OFFSET], _NUISANCES)
    rates = problem.rates(NEUTRAL), problem.rates(values), problem.rates(values, seen=True)
    sweep_time = 0.0
    if "sweep_time" not in pinned and pairs.first.untimed.any():
        sweep_time = _sweep_time(problem, best.values, "beams_reversed" not in pinned)
        beams_reversed, sweep_time = beams_reversed or sweep_time < 0, abs(sweep_time)
        # The offset has been fitted to the middle of the sweep, and a stamp is its start.
        if OFFSET in free and (values[OFFSET] or sweep_time / 2 > _SLIGHT[OFFSET]):
            values[OFFSET] = best.values[OFFSET] - sweep_time / 2
    flags = mirrored, range_is_depth, beams_reversed
    return Alignment(values, *flags, sweep_time, best.beats(late), *rates)


def _sweep_time(problem: Problem, values: Floats, either_way: bool) -> float:
    """Return the duration of a sweep that leaves the scans least bent. Negative: it runs backwards.

    A scan that is taken in a turn is skewed, and its neighbour less so if the turn is changing.
    """
    rates = problem.rates(values, seen=True)

    def fit_at(seconds: float) -> Fit:
        return Problem(_deskewed(problem.pairs, rates, seconds), problem.wheels).shape(values)[0]

    shortest = _SWEEP_TIMES[0]
    for sign in (1, -1)[: 1 + either_way]:
        if fit_at(sign * shortest).beats(fit_at(-sign * shortest)):
            costs = np.array([fit_at(sign * seconds).costs.sum() for seconds in _SWEEP_TIMES])
            best = _SWEEP_TIMES[int((costs <= _AS_GOOD * costs.min()).argmax())]
            return sign * best if sign > 0 or best > shortest else 0.0  # too slight to blame
    return 0.0


def _is_proven(problem: Problem, best: Fit, index: int) -> bool:
    """Say if one value of a fit is too large to leave to the calibration, and clearly needed."""
    if abs(best.values[index] - NEUTRAL[index]) <= _SLIGHT[index]:
        return False
    without = problem.fit(np.where(UNIT[index], NEUTRAL, best.values), _NUISANCES)
    # A wrong scale or angle holds all along the drive. A slip helps here and harms there.
    votes = without.costs - best.costs
    return best.beats(without) and (index == OFFSET or votes.sum() > _AGREEING * abs(votes).sum())


def _with_place(problem: Problem, best: Fit, free: list[int], wanted: list[int]) -> Fit:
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
    gripping = Problem(problem.pairs, problem.wheels, slow)
    found, values = gripping.fit(best.values, free + shown), best.values.copy()
    if not (proven := [index for index in shown if _is_proven(gripping, found, index)]):
        return best
    values[proven] = found.values[proven]
    return problem.fit(values, free)


def _distance_scale(fit: Fit) -> float:
    return float(fit.values[DISTANCE])


def _mirrored(pairs: Pairs) -> Pairs:
    first, second = (side._replace(rays=side.facings**2 * side.rays.conj()) for side in pairs[1:3])
    normals = first.facings**2 * pairs.normals.conj()
    return pairs._replace(first=first, second=second, normals=normals)


def _from_depths(pairs: Pairs) -> Pairs | None:
    """Take each ray's length for a depth along the sensor's axis. None if that is no camera."""
    sides = []
    for side in pairs[1:3]:
        bearings = np.angle(side.rays / side.facings)
        if abs(bearings).max() > _WIDEST_CAMERA:
            return None
        sides.append(side._replace(rays=side.rays / np.cos(bearings)))
    return pairs._replace(first=sides[0], second=sides[1])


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
