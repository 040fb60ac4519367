"""Matches each scan to the surfaces that the last few have shown."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..geometry import Pose, interpolate, pose_at
from ..models.scan_matcher import FEWEST, Match, fit, refit
from ..models.surface_map import SurfaceMap
from ..models.surfels import NO_SURFELS, surfels_in, with_small_things
from ..sensing.odometry import LONGEST_GAP, Motion
from ..sensing.view import View
from .momentum import Momentum, leap_size

# Least m or rad between scans that enter the surface map. From closer viewpoints, moving things
# would be confirmed as surfaces.
_VIEWPOINT = (0.25, 0.15)
_POOR = 0.8  # of the usual share of fitting surfels; below it, other guesses are tried
_TURNS = (-0.45, -0.3, -0.15, 0.15, 0.3, 0.45)  # rad by which wheels may slip in a step
# The search over arcs: how far beyond the guesses it goes and its spacing, in m and then in rad.
_ARCS = (0.5, 0.25), (0.6, 0.08)
_MOST_LENGTHS = 12  # of those arcs, which bounds the work
_CONVINCING = 0.4  # of a scan's surfels must fit, for it to overrule the wheels
# To overrule the odometry, the surfels that favour the scan match must outnumber the others by this
# factor, plus this margin.
_MAJORITY = (3.0, 2.0)
_BEYOND_LUCK = 0.2  # that margin as a share of the scan, if many starting poses were tried
_PARALLEL = 0.1  # share of those surfels that may lie crosswise while all count as parallel
_NEW_GROUND = 0.25  # if a smaller share of the fitting surfels is confirmed, try unconfirmed ones
_ENCLOSED = 0.12  # share of the surfels that must then constrain the weakest direction
# Without odometry or after a long gap, unconfirmed surfaces are also used if fewer confirmed
# surfels than this constrain the weakest direction. Otherwise a pose that slides along a corridor
# or a curved wall would never confirm the few surfaces across it, and would keep sliding.
_HELD = 5.0
# The scene counts as changed if the usual share of fitting surfels is at least the first value,
# this scan's is below the second, the third share lies beside its surfaces, and no turn explains
# it. A looser test gives false alarms on real drives.
_BREAK = (0.9, 0.7, 0.1)
# Seconds for which a jolt may spoil the scans. Those scans stay out of the surface map, so that
# matching can resume on the old surfaces.
_GLITCH = 0.25
# A scan match counts as a leap only if it departs from the recent velocity this many times more
# than the odometry does.
_STEADIER = 5.0
_PERIOD = 0.07  # s between one scanner's matches in `auto`; faster ones cost more than they tell
# While enough tracks hold the pose they would reveal a slip, so matches may be this far apart.
_HELD_APART = (0.35, 0.5)  # s and m; from farther, the scene would seem to have changed
_TELLING = 20  # confirmed surfels that a useful match has
_PATIENCE = 25  # matches in a row with fewer, after which `auto` matches only now and then
_CREEP = 0.05  # m/s or rad/s; a vehicle that is slower counts as standing
_RESTING_PERIOD = 1.0  # s between those matches; longer saves time, and finds surfaces later


def scanner_of(view: View) -> tuple[str, int]:
    """Return a key for the scan's source: its frame and start angle, as sweeps may be split."""
    return view.scan.frame, round(4 * view.scan.angle_min)


@dataclass
class _Scanner:
    kept_at: Pose | None = None
    usual_fit: float = 1.0  # the share of its surfels that have been fitting
    tried: float = -math.inf  # when its last scan was looked at
    idle: int = 0  # scans in a row without a useful match


class ScanOdometry:
    """Poses are in the tracking frame. Call `match` and then `remember` for each scan."""

    def __init__(self, always: bool = False, alone: bool = False) -> None:
        """`always` matches even scans that add little. `alone` means that there is no odometry."""
        self._always, self._alone, self._surfaces = always or alone, alone, SurfaceMap()
        self._scanners: dict[tuple[str, int], _Scanner] = {}
        self._scanner, self._kept = _Scanner(), 0.0
        self._velocity = np.zeros(3)  # over the last steps
        self._momentum = Momentum()
        self.seen = NO_SURFELS  # in the last scan, if it was looked at
        self.scene_changed = self._searched = False
        self.continuous = False  # the last scan that was looked at fitted as well as usual
        self.resumed = False  # it did so on the old surfaces, just after some scans that did not
        self.can_pivot = False  # that scan's match leaves a turn about some point open
        self._broken_at, self._disturbed = -math.inf, False
        self._before: tuple[bool, float, float] | None = None  # what `forget_scan` restores

    @property
    def resting(self) -> bool:
        """Whether the last scanner's matches have been of little use for a long time."""
        return self._scanner.idle > _PATIENCE and not self._always

    def match(
        self, view: View | None, before: Pose, step: Pose, wheels: Motion, held: bool
    ) -> Match | None:
        """Fit a scan, starting from the pose `before` plus the calibrated odometry's `step`.

        While the pose is `held` by tracks, few scans need to be matched.
        """
        self.seen, self.scene_changed = NO_SURFELS, False
        self.resumed = self._disturbed = self.can_pivot = False
        self._before, duration, doubted = None, wheels.duration, any(wheels.doubts())
        self.continuous &= view is not None and not self.resting
        if view is None:
            return None
        scanner = self._scanner = self._scanners.setdefault(scanner_of(view), _Scanner())
        apart = min(_HELD_APART[0], _HELD_APART[1] * duration / (abs(step.position) + 1e-9))
        period = _RESTING_PERIOD if self.resting else max(_PERIOD, apart * held)
        if 0 <= view.scan.stamp - scanner.tried < period and not (self._always or doubted):
            return None
        seen = surfels_in(view)
        self.seen = seen = with_small_things(seen, view) if self._alone else seen
        was_continuous, self.continuous = self.continuous, False
        self._before = was_continuous, scanner.usual_fit, self._broken_at
        # Standing still confirms no surface, so only scans taken in motion count as idle.
        moving = abs(step.position) + abs(step.yaw) > _CREEP * duration
        scanner.tried, scanner.idle = view.scan.stamp, scanner.idle + moving
        if len(seen.points) < FEWEST or scanner.kept_at is None:
            return None

        x, y, yaw = step
        others = [Pose(*(self._velocity * duration).tolist()), Pose(), Pose(-x, -y, yaw)]
        others += [Pose(x, -y, -yaw), *(Pose(x, y, yaw + turn) for turn in _TURNS)]
        self._searched = wheels.interval > LONGEST_GAP
        usual, count, told = scanner.usual_fit, len(seen.points), before.then(step)
        unguided = self._searched or self._alone

        def best_fit(confirmed: bool) -> Match | None:
            """Fit from the odometry's guess and, if that fits poorly, from its typical failures."""
            first = fit(seen, self._surfaces, told, confirmed)
            if first and first.share >= _POOR * usual and not (doubted or self._may_spin(first)):
                return first
            arcs = _arcs(step, others[0], self._alone) if unguided else []
            guesses = list(map(before.then, others + arcs))
            return refit(seen, self._surfaces, first, guesses, confirmed)

        match = best_fit(confirmed=True)
        if match and match.counted >= _TELLING:
            scanner.idle = 0
        new = match and count >= _TELLING and match.counted < _NEW_GROUND * match.share * count
        if new or (unguided and match and match.weakest < _HELD) or self._may_spin(match):
            # At the start and in a fast turn, no surface is confirmed yet.
            tentative = best_fit(confirmed=False)
            if tentative and tentative.share >= _CONVINCING:
                real = self._alone or _shows_motion(tentative, count, scanner.kept_at, before, told)
                match = tentative if real else match
        self.can_pivot = match is not None and match.can_pivot(_HELD)
        turn = before.step_to(match.pose if match else told).yaw
        return self._judged(match, turn, step.yaw, was_continuous)

    def _may_spin(self, match: Match | None) -> bool:
        """Say if no odometry holds the heading, and this match does not either.

        A curved wall fits well at a wrong heading too, so other guesses must then be tried.
        """
        return self._alone and match is not None and match.can_pivot(_HELD)

    def _judged(
        self, match: Match | None, turn: float, told_turn: float, was_continuous: bool
    ) -> Match | None:
        """Note whether this scan is continuous with the last. Return the match, if it is usable."""
        scanner, count = self._scanner, len(self.seen.points)
        usual, stamp = scanner.usual_fit, scanner.tried
        if usual >= _BREAK[0] and was_continuous and abs(turn) < _VIEWPOINT[1] / 3:
            self.scene_changed = _is_another_place(match, count)
        if (
            self._alone
            and usual >= _CONVINCING
            and not (match and _is_more_than_chance(match, count))
        ):
            # Without odometry nothing bridges a scan that fits nowhere, and a poor fit is chance.
            self.scene_changed, match = was_continuous and count >= _TELLING, None
            turn = told_turn
        self.continuous = match is not None and match.share >= _POOR * usual
        if was_continuous and not self.continuous:
            self._broken_at = stamp
        if 0 <= stamp - self._broken_at <= _GLITCH and abs(turn) < _VIEWPOINT[1]:
            self._disturbed = not self.continuous
            self.resumed = self.continuous and not was_continuous and usual >= _CONVINCING
        if not (self.continuous or self._disturbed):
            self._broken_at = -math.inf  # this scan enters the map, so the next cannot be `resumed`
        if not self._disturbed:
            scanner.usual_fit += 0.3 * ((match.share if match else 0.0) - usual)
        return match if match and match.counted else None

    def convinces(self, match: Match, rival: Pose, wheels: Motion) -> bool:
        """Say if the scan match should overrule the odometry, which gives the pose `rival`.

        A scanner that pitches sees the ground as parallel walls that move quickly. So if the
        odometry reports no fault, parallel surfaces alone cannot impose a physically impossible
        motion.
        """
        in_favour, against = match.votes(rival)
        lead = max(_MAJORITY[1], self._searched * _BEYOND_LUCK * len(self.seen.points))
        if match.share < _CONVINCING or in_favour <= _MAJORITY[0] * against + lead:
            return False
        if any(wheels.doubts()) or match.crosswise_share(rival) > _PARALLEL:
            return True
        return not self._momentum.rules_out(
            self._scanner.tried, wheels.interval, match.pose.position, rival.position
        )

    def is_leap(self, claimed: Pose, told: Pose, wheels: Motion) -> bool:
        """Say if the `claimed` step is physically impossible while the odometry's is smooth."""
        coasted, seconds = Pose(*(self._velocity * wheels.duration).tolist()), wheels.interval
        size = leap_size(coasted.step_to(claimed), seconds)
        # A vehicle that runs into something does stop at once, while its wheels spin on.
        at_last_scan = interpolate(Pose(), told, wheels.skipped / (wheels.duration or 1.0))
        others = told.step_to(claimed), at_last_scan.step_to(claimed)
        sudden = min(size, *(leap_size(change, seconds) for change in others)) > 1
        return sudden and leap_size(coasted.step_to(told), seconds) < size / _STEADIER

    def forget_scan(self) -> None:
        """Go on as if the last scan had not come."""
        if self._before:
            self.continuous, self._scanner.usual_fit, self._broken_at = self._before
        self.seen, self.scene_changed, self.resumed = NO_SURFELS, False, False
        self._scanner.tried = -math.inf

    def remember(self, pose: Pose, step: Pose, duration: float) -> bool:
        """Take the last scan's final pose and step. Say if it has entered the surface map."""
        if len(self.seen.points):
            self._momentum.add(self._scanner.tried, pose.position)
        if duration > 0:
            share = min(duration / _PERIOD, 1.0)
            self._velocity += share * (np.array(step) / duration - self._velocity)
        if len(self.seen.points) < FEWEST or self._disturbed:
            return False
        if (last := self._scanner.kept_at) is not None:
            x, y, yaw = last.step_to(pose)
            if math.hypot(x, y) < _VIEWPOINT[0] and abs(yaw) < _VIEWPOINT[1]:
                return False
        self._scanner.kept_at = pose
        self._kept += 1 / len(self._scanners)
        self._surfaces.add(self.seen, pose, self._kept)
        return True

    def support_for(self, view: View, pose: Pose) -> float:
        """Return how many of a scan's surfels would lie on confirmed surfaces. Nothing changes."""
        match = fit(surfels_in(view), self._surfaces, pose)
        return float(match.support[0, 0] + match.support[1, 1]) if match else 0.0


def _arcs(told: Pose, coasted: Pose, alone: bool) -> list[Pose]:
    """Return guesses for a step in which the vehicle may have done almost anything.

    That is a step over a long gap, or any step without odometry, since scans may have been lost.
    """
    (reach, spacing), (swing, angle) = _ARCS
    shortest, longest = min(told.x, coasted.x, 0.0), max(told.x, coasted.x) + reach
    lengths = np.arange(shortest, longest, max(spacing, (longest - shortest) / _MOST_LENGTHS))
    left, right = np.clip((max(told.yaw, coasted.yaw), min(told.yaw, coasted.yaw)), -3.0, 3.0)
    swing *= 1 + alone
    turns = np.arange(right - swing, left + swing, angle)
    chords = np.outer(lengths, np.exp(0.5j * turns))
    return [pose_at(chord, turn) for row in chords for chord, turn in zip(row, turns, strict=True)]


def _shows_motion(match: Match, count: int, start: Pose, before: Pose, told: Pose) -> bool:
    """Say if a match on unconfirmed surfaces may stand beside the odometry, which gives `told`.

    Things that travel with the vehicle suggest a standstill, so it must show half of the way since
    the `start`. The ground looks like parallel walls, so it must also be enclosed, or show a turn.
    """
    seen, expected = (abs(pose.position - start.position) for pose in (match.pose, told))
    turns = abs(before.step_to(match.pose).yaw) > _VIEWPOINT[1]
    return seen >= expected / 2 and (turns or match.weakest >= _ENCLOSED * count)


def _is_more_than_chance(match: Match, count: int) -> bool:
    """Say if a match is sound. Round a corner most of a scan is new, but the rest fits well."""
    return match.share >= _CONVINCING / 2 and match.displaced < match.share * count / 2


def _is_another_place(match: Match | None, count: int) -> bool:
    """Say if almost none of `count` surfels fit, or many lie beside their surfaces."""
    if match is None or match.share < _CONVINCING / 2:
        return count >= _TELLING
    many = max(_BREAK[2] * count, _TELLING / 2)  # a few may be the ground, as the vehicle rolls
    return match.share < _BREAK[1] and match.displaced >= many
