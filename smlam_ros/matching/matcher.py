"""The matching stage, step 1 of Pradalier's Table 1. It only proposes."""

from __future__ import annotations

import math

import numpy as np

from ..geometry import Pose, fit_pose
from ..map.map import Map
from ..settings import Settings
from ..tracking.local_map import HOLDING, STEADY, VIEWPOINT_SPACING, LocalMap, Tracks
from .hypotheses import Hypotheses, Trust, is_adrift
from .points import appeared_together, identify, unheld, unmatched
from .search import Search
from .wall_matcher import WallMatcher

# In a map with no more landmarks than this, relocation may never see enough. So a lost vehicle also
# searches within the bounds around its last pose.
_FEW = 6
_SEARCH_PERIOD = 1.0  # s at most between two searches for a rival place
_SAME_HEADING = 0.1  # rad
# To overrule a trusted pose, a place must explain this many more landmarks than any look-alike.
# Nearly regular rows fit in many ways, and in the best of those ten landmarks may fit by chance.
_OVERWHELMING = 7
_UNEXPLAINED = 4  # steady tracks without a landmark that trigger a search beyond the bound


def _can_wait(local_map: LocalMap, trust: Trust) -> bool:
    """Say if associating the new tracks can wait until the next keyframe."""
    calm = trust.mapping and trust.sure and not trust.suspect and trust.unproven_since is None
    held = np.count_nonzero(local_map.tracks.landmark[local_map.in_view] >= 0) >= HOLDING
    return bool(calm and held and not local_map.keyframe_due)


class Matcher:
    def __init__(self, settings: Settings) -> None:
        self._settings, self.search, self._walls = settings, Search(), WallMatcher(settings)
        self.reset()

    def reset(self) -> None:
        self._next_challenge, self._last = -math.inf, Hypotheses()
        self._last_look: tuple[Tracks | None, Pose] = None, Pose()
        self.search.reset()
        self._walls.reset()

    def propose(self, local_map: LocalMap, world: Map, trust: Trust) -> Hypotheses:
        found = Hypotheses()
        if self._settings.point_detector:
            if trust.lost:
                found = self._find_while_lost(local_map, world, trust)
            elif not _can_wait(local_map, trust):
                if not (trust.sure and self._still_holds(local_map)):
                    self._last = self._find(local_map, world, trust)
                    self._last_look = local_map.tracks, local_map.travel.odometer
                found = self._last
                if found.found is None:
                    found = self._challenge(found, local_map, world, trust)
        if self._settings.uses_walls and found.found is None:
            walls = self._walls.match(local_map, world, trust)
            found = found._replace(walls=walls, found=walls.pose if walls.relocated else None)
        if found.found is not None:
            self.reset()
        return found

    def _still_holds(self, local_map: LocalMap) -> bool:
        """Say if the last result is reusable: the same tracks, from about the same pose."""
        tracks, pose = self._last_look
        if tracks is not local_map.tracks or tracks.moving[self._last.tracks].any():
            return False
        x, y, turn = pose.step_to(local_map.travel.odometer)
        near = math.hypot(x, y) < VIEWPOINT_SPACING and abs(turn) < _SAME_HEADING
        return near and bool((tracks.sightings[local_map.in_view] > STEADY).all())

    def _find(self, local_map: LocalMap, world: Map, trust: Trust) -> Hypotheses:
        """Associate the unmatched tracks with landmarks near the pose, or else anywhere."""
        if not len(rows := unmatched(local_map)):
            return Hypotheses()
        free = unheld(local_map, rows) if world.views.counts[0] >= 2 else rows[:0]
        adrift = is_adrift(local_map.pose_covariance, self._settings)
        # On new ground unmatched tracks are expected, and cast no doubt on the pose.
        trusted = trust.mapping and trust.sure and not (adrift or trust.suspect)
        trusted = trusted and not (len(free) >= 3 and appeared_together(local_map, free))
        near = identify(local_map, world, self._settings, rows, free, trusted)
        if near.found is not None and trust.unproven_since is not None:
            # The best fit near an unproven pose may be a look-alike of the true place.
            weighed = np.union1d(near.tracks, rows[local_map.tracks.steady[rows]])
            lead = self.search.lead(local_map, weighed, world, near.found)
            near = near if lead is None or lead.clear else Hypotheses(ambiguous=True)
        explained = local_map.tracks.steady[free].sum() < _UNEXPLAINED
        if len(near.tracks) or (trust.sure and explained and not adrift):
            return near
        rows = rows[local_map.tracks.sightings[rows] > 1]
        anywhere = self.search.relocate(local_map, rows, world, None if adrift else local_map.pose)
        if anywhere.found is not None and not trusted:
            return anywhere
        if anywhere.found is not None and len(anywhere.tracks) >= _OVERWHELMING:
            lead = self.search.lead(local_map, rows, world, anywhere.found)
            if lead is None or lead.tracks >= _OVERWHELMING:
                return anywhere
        return near._replace(ambiguous=near.ambiguous or anywhere.ambiguous)

    def _challenge(
        self, found: Hypotheses, local_map: LocalMap, world: Map, trust: Trust
    ) -> Hypotheses:
        """Look for a rival place while the pose is unproven, or leaves much unexplained."""
        since, stamp, tracks = trust.unproven_since, local_map.stamp, local_map.tracks
        due = not 0 < self._next_challenge - stamp <= _SEARCH_PERIOD
        if since is None and (not due or (trust.mapping and not trust.suspect)):
            return found
        named, seen = tracks.landmark.copy(), local_map.in_view
        named[found.tracks] = found.landmarks.ids
        if since is None:
            if (tracks.steady[seen] & (named[seen] < 0)).sum() < max(_UNEXPLAINED, len(seen) / 3):
                return found
        elif not (due or len(found.tracks) or local_map.travel.disrupted):
            return found
        self._next_challenge, pose = stamp + _SEARCH_PERIOD, local_map.pose
        recent = tracks.last_seen >= (-math.inf if since is None else since)
        rows = np.flatnonzero(recent & (tracks.steady | (named >= 0)))
        if len(found.tracks) >= 2 and not (tracks.landmark >= 0).any():
            pose = fit_pose(local_map.points[found.tracks], found.landmarks.points)
        lead = self.search.lead(local_map, rows, world, pose)
        if lead and lead.beaten:
            self._next_challenge = -math.inf
            rival = self.search.relocate(local_map, rows, world, pose)
            if len(rival.tracks) and (named[rival.tracks] == rival.landmarks.ids).sum() < 2:
                return rival
        return found._replace(lead=lead)

    def _find_while_lost(self, local_map: LocalMap, world: Map, trust: Trust) -> Hypotheses:
        rows = unmatched(local_map)
        anywhere = self.search.relocate(
            local_map, rows[local_map.tracks.sightings[rows] > 1], world
        )
        small = trust.placed and world.views.counts[0] <= _FEW and len(rows)
        if len(anywhere.tracks) or anywhere.ambiguous or not small:
            return anywhere
        near = identify(local_map, world, self._settings, rows, unheld(local_map, rows), False)
        return anywhere if near.found is None else near
