"""The matching stage, step 1 of Pradalier's Table 1. It alone keeps the tracks' identities."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

from ..frontend.local_map import LocalMap
from ..geometry import fit_pose
from ..map.map import Map
from ..settings import Settings
from .matches import Fix, Identities, Matches, Prediction
from .points import Found, appeared_at_a_stroke, identify, unheld_tracks
from .recovery import Recovery
from .walls import WallMatcher

_FEW = 6  # landmarks; in so small a map relocation may never see enough, so the bound is tried too
_SEARCH_PERIOD = 1.0  # s at most between two searches for tracks that are out of view
LEAD = 2  # landmarks by which one place must beat another, as one may have been moved
_OVERWHELMING = 7  # landmarks overrule a pose that nothing speaks against; near-regular rows fake 6
_UNEXPLAINED = 4  # steady tracks that no landmark holds; so many are sought beyond the bound


class Matcher:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.recovery = Recovery()
        self._walls = WallMatcher(settings)
        self.reset()

    def reset(self) -> None:
        self.identities = Identities()
        self._found, self._next_search = Found(), -math.inf
        self._next_challenge = -math.inf
        self.recovery.reset()
        self._walls.reset()

    def adopt(self, identities: Identities) -> None:
        """Go on from the identities as the later stages have left them."""
        self.identities = identities

    def forget(self, tracks: Collection[int]) -> None:
        self.identities = self.identities.without(tracks)

    def set_prior(self, places: Mapping[int, complex]) -> None:
        """Take the map places of the virtual tracks that carry a pose."""
        self.identities = self.identities._replace(priors=places)

    def match(self, local_map: LocalMap, world: Map, prediction: Prediction) -> Matches:
        if prediction.fix:
            self.identities = self.identities.retracting(prediction.fix.misfits)
        matches = Matches(self.identities)
        if self._settings.point_detector:
            matches = self._take(self._find(local_map, world, prediction), world, prediction)
            if matches.overruled is None and prediction.fix and not prediction.lost:
                matches = self._challenge(matches, local_map, world, prediction)
        if self._settings.uses_walls and matches.overruled is None:
            joint, sure = prediction.joint, prediction.sure
            # On new ground, the best fit elsewhere in the map would be a look-alike.
            anywhere = prediction.lost or prediction.suspect or not prediction.mapping
            walls = self._walls.match(local_map, world, joint, sure, prediction.lost, anywhere)
            if joint and sure and prediction.mapping:
                walls = self._walls.with_loop(walls, local_map, joint)
            matches = matches._replace(walls=walls)
            if walls.relocated:
                matches = self._overrule(matches, {})
        return matches

    def _find(self, local_map: LocalMap, world: Map, prediction: Prediction) -> Found:
        """Name unknown tracks: near the pose, else in the whole map, else at a loop's other end."""
        fix, sure, stamp = prediction.fix, prediction.sure, local_map.stamp
        if prediction.lost or not fix:
            return self._find_while_lost(local_map, world, fix)
        due = not 0 < self._next_search - stamp <= _SEARCH_PERIOD
        if sure and not (local_map.sighting.informative or due):
            return self._found
        # The cheap check: if the last scan's identities explain this one, nothing is sought.
        landmarks, adrift = self.identities.landmarks, fix.adrift(self._settings)
        news = not all(map(landmarks.__contains__, local_map.sighting.tracks.values()))
        if news or adrift or due or not sure:
            self._next_search = stamp + _SEARCH_PERIOD
            self._found = self._search(local_map, world, fix, prediction)
            if self._found.landmarks:
                self._next_search = -math.inf
                return self._found
        if prediction.mapping and sure and not prediction.closing_loop:
            loop = self.recovery.find_loop(local_map, self.identities, world, fix.pose)
            if loop.landmarks:
                return loop
        return self._found

    def _search(self, local_map: LocalMap, world: Map, fix: Fix, prediction: Prediction) -> Found:
        identities, adrift = self.identities, fix.adrift(self._settings)
        unheld = unheld_tracks(local_map, identities, world)
        # On new ground unmatched tracks are expected, and cast no doubt on the pose.
        trusted = prediction.mapping and prediction.sure and not (adrift or prediction.suspect)
        trusted = trusted and not (unheld and appeared_at_a_stroke(local_map, identities, unheld))
        found = identify(local_map, identities, world, fix, self._settings, unheld, trusted)
        explained = sum(track.steady for track in unheld) < _UNEXPLAINED
        held = prediction.sure and explained and not adrift
        if found.landmarks or prediction.closing_loop or held:
            return found
        anywhere = self.recovery.relocate(
            local_map, identities, world, None if adrift else fix.pose
        )
        if named := anywhere.landmarks:
            loop = world.loose(world.landmarks.rows(named.values())).any()
            if loop or not trusted or len(named) >= _OVERWHELMING:
                return anywhere
        return found._replace(ambiguous=found.ambiguous or anywhere.ambiguous)

    def _challenge(
        self, matches: Matches, local_map: LocalMap, world: Map, prediction: Prediction
    ) -> Matches:
        """Look for a rival place while the pose is unproven, or leaves much unexplained."""
        since, stamp, landmarks = (
            prediction.unproven_since,
            local_map.stamp,
            self.identities.landmarks,
        )
        due = not 0 < self._next_challenge - stamp <= _SEARCH_PERIOD
        if since is None:
            seen = local_map.sighting.tracks.values()
            if not due or (prediction.mapping and not prediction.suspect):
                return matches
            unmatched = sum(local_map.track(key).steady for key in seen if key not in landmarks)
            if unmatched < max(_UNEXPLAINED, len(seen) / 3):
                return matches
        elif not (due or matches.new or local_map.sighting.disrupted):
            return matches
        assert prediction.fix is not None
        self._next_challenge, since = stamp + _SEARCH_PERIOD, since or -math.inf
        recent = (track for track in local_map.tracks if track.last_seen >= since)
        tracks = [track.id for track in recent if track.steady or track.id in landmarks]
        pose = prediction.fix.pose
        if matches.new and len(landmarks) >= 2:
            pose = fit_pose(local_map.at(landmarks), world.landmarks.at(landmarks.values()))
        lead = self.recovery.lead(local_map, tracks, world, pose)
        if lead is not None and lead <= -LEAD:
            self._next_challenge = -math.inf
            named = self.recovery.relocate(
                local_map, self.identities, world, pose, tracks
            ).landmarks
            if named and len(named.items() & landmarks.items()) < 2:
                return self._overrule(matches, named)
        return matches._replace(lead=lead)

    def _overrule(self, matches: Matches, named: Mapping[int, int]) -> Matches:
        """Let go of all that held the pose before, and take these identities."""
        before, self.identities = (
            self.identities,
            Identities(named, refused=self.identities.refused),
        )
        self.recovery.reset()
        return matches._replace(identities=self.identities, new=named, loop={}, overruled=before)

    def _find_while_lost(self, local_map: LocalMap, world: Map, fix: Fix | None) -> Found:
        identities = self.identities
        anywhere = self.recovery.relocate(local_map, identities, world)
        if anywhere.landmarks or anywhere.ambiguous or not fix or len(world.landmarks) > _FEW:
            return anywhere
        unheld = unheld_tracks(local_map, identities, world)
        nearby = identify(local_map, identities, world, fix, self._settings, unheld)
        return nearby if nearby.overrules else anywhere

    def _take(self, found: Found, world: Map, prediction: Prediction) -> Matches:
        named, before = found.landmarks, self.identities
        matches = Matches(before, ambiguous=found.ambiguous, suspects=found.suspects)
        if not named:
            return matches
        may_bend = prediction.mapping and prediction.sure
        if may_bend and world.loose(world.landmarks.rows(named.values())).any():
            return matches._replace(loop=named)
        if found.overrules:
            return self._overrule(matches, named)
        self.identities = before.naming(named)
        return matches._replace(identities=self.identities, new=named)
