"""Finds the walls in view: from a trusted pose, from a doubted one, or anywhere in the map."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..algebra import harmonic_sum
from ..arrays import Floats, Ints
from ..association.correspondence import bound_covariance
from ..geometry import Pose, pose_at, pose_covariance_in_parent
from ..jobs import Job
from ..map.map import Map, Walls
from ..map.ray_casting import beams_at
from ..sensing.detectors.segments import Segments
from ..settings import Settings
from ..tracking.local_map import LocalMap
from .hypotheses import Trust
from .relocation.wall_search import Overlay, overlay_at, overlays, weakest_hold
from .trail import Trail
from .walls import NO_WALLS, WallMatches, pair_walls

_SEARCH_ODDS = 3e3  # odds over chance that wall pairs need to confirm a doubted pose
_SLIP = np.diag([0.1, 0.1, 0.06]) ** 2  # the covariance of a step with a bad wheel slip
_JUMP = 0.5  # m; a larger correction also needs enough walls in the weakest direction
_ROUGHLY = 0.2  # m that a line of the trail may lie from its wall, to allow for drift
_ON_WALLS = 0.6  # of the lines seen must lie on walls to confirm a pose; the rest may be furniture
_THROUGH_WALLS = 0.15  # of the beams that reach a wall may pass it, as doors open
# What a place needs in a search of the whole map. More of each is safer, and finds it later.
_FEWEST_WALLS, _LEAST_LENGTH, _LEAST_ACROSS = 7, 15.0, 2.0  # the lengths are in m
# Walls in a small map. Each doubling beyond it doubles the look-alikes, so a fix needs one more.
_SMALL_MAP = 25
_MOST_EXTRA = 3  # cap on those extra walls, as a stretch of corridor seldom shows more
_LEAD = 0.2  # share of its matched length by which the best place must beat every rival
_CLEAN = 0.05  # largest share of beams through walls at a place that is accepted at once
_TEST_DRIVE = 3.0  # m to drive before a looser fit is accepted, if it is then found again
_SLICES = 3  # slices of the whole-map search that are run in one scan
_NO_DRIFT = np.zeros((3, 3))


class WallMatcher:
    _paired_at: LocalMap  # of the last scan whose lines were paired
    _track_ids: Ints  # ids of the paired walls, since their database rows may change

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        self._last, self._sure = NO_WALLS, False
        self.reset()

    def reset(self) -> None:
        self._trail = Trail(self._settings.range_stddev)
        self._search: Job[WallMatches | None] | None = None
        self._news = self._ambiguous = False
        self._candidate: tuple[Pose | None, complex] = None, 0j  # a loose fit, and where it began

    def match(self, local_map: LocalMap, world: Map, trust: Trust) -> WallMatches:
        if trust.sure and self._sure and not local_map.lines_are_new:
            return self._carried(local_map, world)
        if trust.sure:
            found = self._follow(local_map, world)
        else:
            if self._sure or local_map.travel.disrupted:
                self.reset()
            self._news |= self._trail.update(local_map)
            found = NO_WALLS if trust.lost else self._confirm(local_map, world)
            # On new ground, the best fit elsewhere in the map would be a look-alike.
            if (trust.lost or trust.suspect or not trust.mapping) and not len(found.features):
                found = self._relocate(world) or WallMatches(ambiguous=self._ambiguous)
            # Relocation ignores the believed pose. If its fix is near that pose, the two are rival
            # explanations, so the fix is compared with it on the recent scans.
            gap = abs(found.pose.position - local_map.pose.position)
            if found.relocated and not trust.lost and gap <= self._settings.position_bound:
                agrees = self._trail_agrees(found.pose, local_map.pose, world)
                found = found if agrees else WallMatches(ambiguous=True)
        self._last, self._sure = NO_WALLS if found.relocated else found, trust.sure
        self._paired_at, self._track_ids = local_map, world.database.tracks.id[self._last.features]
        return found

    def _carried(self, local_map: LocalMap, world: Map) -> WallMatches:
        """Reuse the last pairs, moved to the current pose, for a scan that has no new lines."""
        last, then, pose = self._last, self._paired_at, local_map.pose
        if local_map.tracks is then.tracks:
            pose = last.pose.then(then.pose.step_to(pose))
        turn = local_map.travel.odometer.step_to(then.travel.odometer)
        return last._replace(
            features=world.database.track_rows(self._track_ids),
            pose=pose,
            information=pose_covariance_in_parent(turn, last.information),
            slip=None,
        )

    def _follow(self, local_map: LocalMap, world: Map) -> WallMatches:
        """Match walls from a trusted pose, and widen the gate if most of them suddenly miss.

        That suggests wheel slip, unless scan matching has measured the step.
        """
        lines, walls = local_map.lines, world.views.tight_walls
        near, far = local_map.step_covariance, local_map.pose_covariance
        found = pair_walls(lines, walls, local_map.pose, near, far)
        expected = min(self._last.length, float(lines.lengths.sum()))
        witnessed = local_map.travel.continuous or local_map.travel.matched
        if found.length < expected / 2 and not witnessed:
            wider = pair_walls(lines, walls, local_map.pose, near + _SLIP, far)
            if wider.length > max(1.5 * found.length, expected / 2):
                return wider._replace(slip=_SLIP)
        return found

    def _confirm(self, local_map: LocalMap, world: Map) -> WallMatches:
        """Look for a doubted pose within its covariance, then within the bounds.

        Most of the scan must lie on mapped walls, and next to no beam may pass through one. The
        walls must fix all three coordinates, and agree with all else seen since the doubt began.
        """
        lines, walls = local_map.lines, world.views.tight_walls
        slips: tuple[tuple[Floats | None, int], ...] = (None, 2), (self._bound, 3)
        for slip, fewest in slips:
            prior = local_map.pose_covariance + (0.0 if slip is None else slip)
            found = pair_walls(lines, walls, local_map.pose, prior, _NO_DRIFT, _SEARCH_ODDS)
            if found.ambiguous and found.crossing:  # the undisputed pairs may settle the rest
                prior = harmonic_sum(prior, found.information)
                found = pair_walls(lines, walls, found.pose, prior, _NO_DRIFT, _SEARCH_ODDS)
            if found.length < _ON_WALLS * lines.lengths.sum() or len(found.held_by) < fewest:
                continue
            if not found.crossing:
                continue
            beams = beams_at(found.pose, local_map.view, walls.lines.select(walls.verified))
            solid = beams.passed.sum() <= _THROUGH_WALLS * beams.ended.sum()
            if solid and self._trail_agrees(found.pose, local_map.pose, world):
                return found._replace(slip=slip)
        return NO_WALLS

    def _trail_agrees(self, pose: Pose, believed: Pose, world: Map) -> bool:
        """Say if all that has been seen since the doubt began fits at this pose.

        Along a corridor, cabinets that have been moved would drag the pose with them. So a jump
        needs most of the walls across the corridor to fit, not counting those that also fit at the
        believed pose.
        """
        seen, known = self._trail.lines(), _verified(world).lines
        to_trail = self._trail.pose.inverse()
        overlay = overlay_at(seen, known, pose.then(to_trail), _ROUGHLY)
        if self._misfit(overlay, seen, known) > _THROUGH_WALLS:
            return False
        if abs(jump := believed.position - pose.position) <= _JUMP:
            return True
        axis = cmath.rect(
            1.0, cmath.phase(seen.lengths @ seen.directions**2) / 2 + overlay.pose.yaw
        )
        lead, along = overlay.weakest, (jump / axis).real
        if abs(along) > _JUMP:
            rival = pose_at(pose.position + along * axis, pose.yaw)
            lead -= overlay_at(seen, known, rival.then(to_trail), _ROUGHLY).weakest
        return lead >= max(_needed_across(seen), _LEAST_ACROSS)

    def _relocate(self, world: Map) -> WallMatches | None:
        """Do a scan's share of searching the whole map."""
        if self._search is None and self._news:
            self._search, self._news = self._searching(_verified(world)), False
        try:
            for _ in range(_SLICES):
                if self._search:
                    next(self._search)
        except StopIteration as end:
            self._search = None
            found: WallMatches | None = end.value
            return found
        return None

    def _searching(self, walls: Walls) -> Job[WallMatches | None]:
        seen, best, clean = self._trail.lines(), None, False
        if seen.lengths.sum() < _LEAST_LENGTH or not len(walls.features):
            return None
        for overlay in (yield from overlays(seen, walls.lines)):
            if not (_rivals(overlay, best) if best else _is_proof(overlay, len(walls.features))):
                break
            slack = 2.0 if best else 1.0  # an open door must not rule a true rival out
            if (misfit := self._misfit(overlay, seen, walls.lines, slack)) <= _THROUGH_WALLS:
                self._ambiguous = best is not None
                if best:
                    return None
                best, clean = overlay, misfit <= _CLEAN and overlay.weakest >= _needed_across(seen)
            elif not best:
                return None
            yield None
        if best is None or not (clean or self._found_before(best.pose)):
            return None
        pose: Pose = best.pose.then(self._trail.pose)
        held_by = walls.lines.directions[best.columns]
        return WallMatches(held_by=held_by, pose=pose, relocated=True)

    def _found_before(self, place: Pose) -> bool:
        """Say if a search from some metres away has found the same place for the trail.

        The search is repeated often, so a loose fit turns up by chance now and then. The first fit
        need not be recent: the fewer scans the two share, the less likely they agree by chance.
        """
        here, (first, since) = self._trail.pose.position, self._candidate
        if first is None or abs(first.to_parent(here) - place.to_parent(here)) > _JUMP:
            self._candidate = place, here
            return False
        return abs(here - since) >= _TEST_DRIVE

    def _misfit(
        self, overlay: Overlay, seen: Segments, known: Segments, slack: float = 1.0
    ) -> float:
        """Return the share of the trail's beams that pass through walls, divided by `slack`.

        It is infinite if too few of the trail's lines lie on walls.
        """
        if overlay.length * slack < _ON_WALLS * seen.lengths.sum():
            return math.inf
        return self._trail.passed_share(overlay.pose, known) / slack


def _needed_across(seen: Segments) -> float:
    """Return the length of lines that must lie on walls in the least constrained direction."""
    return _ON_WALLS * weakest_hold(seen.lengths, seen.directions)


def _verified(world: Map) -> Walls:
    return world.views.walls.select(world.views.walls.verified)


def _is_proof(overlay: Overlay, mapped_walls: int) -> bool:
    fewest = _FEWEST_WALLS + min(round(math.log2(max(mapped_walls / _SMALL_MAP, 1.0))), _MOST_EXTRA)
    enough = len(set(overlay.columns.tolist())) >= fewest and overlay.length >= _LEAST_LENGTH
    return enough and overlay.weakest >= _LEAST_ACROSS


def _rivals(rival: Overlay, best: Overlay) -> bool:
    return rival.length > min((1 - _LEAD) * best.length, best.length - _LEAST_ACROSS)
