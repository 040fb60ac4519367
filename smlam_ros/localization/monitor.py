"""Weighs each scan's evidence, and drives the state machine with it."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..arrays import Floats
from ..association.correspondence import bound_covariance
from ..geometry import independent, mahalanobis, pose_covariance_in_parent
from ..map.map import Map
from ..matching.hypotheses import Hypotheses, Trust
from ..matching.points import beyond_chance
from ..matching.walls import cross
from ..sequential import ALARM
from ..settings import Settings
from ..tracking.local_map import LocalMap
from .belief import Belief
from .estimate import State
from .integrity import ConsistencyCheck, Evidence
from .state_machine import Event, Phase, StateMachine
from .status import AMBIGUOUS, ANYWHERE, DOUBLED, Status, quality_of, state_of

_CONTESTED = f"{AMBIGUOUS}; drive on until the places differ"
_MISFIT = "the reflectors in view do not fit the map at this pose"
_LEAP = "the last scan contradicts the odometry and the scans before it"
_COASTING = 1.0  # s without anything mapped in view until the pose counts as dead-reckoned
_PROOF = 3  # landmarks that confirm a pose
_PATIENCE = 1.0  # s for which the scans may contradict the pose until it is lost
# Seconds for which a doubted pose is sought in the map before the ground counts as unmapped. The
# second value applies with little in view or after a contradiction. Longer is safer, and maps less.
_PROBATION = (2.0, 10.0)
_SHARP = (0.15**2, 0.15**2, 0.03**2)  # largest variances of a given pose that one landmark confirms
# The stated covariance is scaled by how well the landmarks have been fitting, within these limits.
_VARIANCE_FACTOR = (0.25, 4.0)
_FADE = 0.004  # weight of one residual in that factor; more adapts sooner, and is noisier
_EXACT = 0.05**2  # m²; a given pose that is known this well settles a tie between look-alikes


class _Break(NamedTuple):
    """Mapping has gone on from a pose that the map did not confirm."""

    stamp: float
    covariance: Floats  # of that pose, along the map's axes
    landmark_id: int  # the id of the first landmark that was mapped afterwards
    track_id: int  # likewise


class Monitor:
    unproven_since: float | None  # when an initial pose or a scene change left the pose unverified
    _break: _Break | None
    _sure_until: float  # the last stamp at which the pose was trusted

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        self._check, self.machine = ConsistencyCheck(settings), StateMachine()
        self._features = "landmarks" if settings.point_detector else "walls"
        self._variance_factor = 1.0
        self._wheels_failed = False  # since the pose was last trusted
        self.forget_pose()

    def forget_pose(self) -> None:
        things = "reflectors" if self._settings.point_detector else "walls"
        self.machine.handle(Event.FORGOTTEN, reason=f"searching the map for the {things} in view")
        self._proof, self._placed = _PROOF, False
        self._last_held = self._last_matched = -math.inf  # by mapped features, and by scans
        self._start_afresh()

    def take_hint(self, covariance: Floats, trusted: bool) -> None:
        """Start from an initial pose with this covariance."""
        waiting = f"waiting for {self._features} to confirm the given pose"
        self.machine.handle(Event.GIVEN, reason=waiting)
        self._placed = True
        # With a precise initial pose, one matching pole lets mapping go on. `tracking` needs two.
        self._proof = 1 if (covariance.diagonal() <= _SHARP).all() else _PROOF
        if trusted:
            self.machine.handle(Event.SUPPORTED)
        elif covariance[0, 0] + covariance[1, 1] > 2 * _EXACT:
            self.unproven_since = -math.inf

    def trust(self, local_map: LocalMap, mapping: bool) -> Trust:
        """Take note of trouble in tracking, and say how far the pose is trusted before matching."""
        if local_map.travel.disrupted:
            if local_map.travel.faulty:
                self._disrupt(local_map.stamp, "the odometry disagrees with the scans")
            else:  # no covariance says where the vehicle may have been carried
                self._disrupt(
                    local_map.stamp, "most of the scan has changed from one sweep to the next"
                )
                self.unproven_since, self._scene_broke = local_map.stamp, True
        machine = self.machine
        jolted = local_map.travel.resumed and self._sure_until >= local_map.stamp - _PATIENCE / 2
        if jolted and not (local_map.travel.disrupted or machine.sure or self._contested):
            machine.handle(Event.SUPPORTED)
            self.unproven_since = None
        if machine.sure:
            self._sure_until, self._wheels_failed = local_map.stamp, False
        self._wheels_failed |= local_map.travel.faulty
        return Trust(
            self._placed, machine.sure, machine.lost, self.unproven_since, self.suspect, mapping
        )

    def judge(
        self, belief: Belief, hypotheses: Hypotheses, local_map: LocalMap, world: Map, trust: Trust
    ) -> Status:
        machine, evidence, covariance, slip = self.machine, Evidence(), ANYWHERE, None
        if hypotheses.found is not None:
            machine.handle(Event.FOUND)
            self._start_afresh()
            self._placed = True
        if self._placed:
            covariance = pose_covariance_in_parent(belief.pose, belief.covariance)
        if not (machine.lost or local_map.travel.set_aside):
            evidence = self._check.examine(belief, hypotheses, local_map, world, trust)
            self._unseen = evidence.unseen > ALARM
            self._weigh_rivals(hypotheses, local_map.stamp)
            self._weigh_contradiction(evidence, local_map.stamp, trust.mapping)
            self._weigh_support(evidence, belief, hypotheses, local_map, world, trust.mapping)
            # While mapping, new things are expected, unless the known ones have gone.
            if not trust.mapping or machine.phase is Phase.HINTED or evidence.unseen > ALARM:
                if evidence.misfit > ALARM and (machine.sure or not hypotheses.ambiguous):
                    machine.handle(Event.REFUTED, local_map.stamp, _MISFIT)
            elif machine.phase is Phase.DOUBTED and self._is_new_ground(
                evidence, belief, hypotheses, local_map
            ):
                slip = self._map_on(covariance, local_map.stamp, world)
        if self._break:
            covariance = covariance + self._break.covariance
            self._weigh_joining(self._break, belief, hypotheses, local_map, world)

        # A map of walls also stores scans, so while mapping, scan matching counts as holding the
        # pose.
        if trust.mapping and self._settings.uses_walls and local_map.travel.continuous:
            self._last_matched = local_map.stamp
        by_features = local_map.stamp - self._last_held <= _COASTING
        held = by_features or local_map.stamp - self._last_matched <= _COASTING
        state, reason = state_of(
            machine, hypotheses, covariance, held, self._break is not None, self._settings
        )
        if state is State.TRACKING and (local_map.travel.set_aside or local_map.travel.leapt):
            state, reason = State.DEAD_RECKONING, _LEAP
        if state is State.TRACKING and trust.mapping and world.doubled:
            state, reason = State.DEAD_RECKONING, DOUBLED
        if local_map.setup_fault:
            state, reason = State.LOST, local_map.setup_fault
        quality, factor = quality_of(state, covariance, evidence), 1.0
        if self._placed and not machine.sure:
            covariance = covariance + (ANYWHERE if machine.lost else self._bound)
        elif self._placed and len(evidence.seen) >= 2:
            factor = self._follow_fit(belief, local_map, evidence.new_viewpoint)
        may_map = machine.sure and not local_map.setup_fault
        verdict = state, reason, quality, covariance, may_map, self._placed
        return Status(*verdict, evidence, slip, factor, by_features)

    @property
    def suspect(self) -> bool:
        """Whether there is evidence against the pose, or it is an unconfirmed initial pose."""
        contradicted = self._unseen or self._contradicted_since < math.inf
        return contradicted or self.machine.phase is Phase.HINTED

    def _follow_fit(self, belief: Belief, local_map: LocalMap, new_viewpoint: bool) -> float:
        """Return the variance factor of least squares: the real errors over the stated ones."""
        if new_viewpoint:
            rows = local_map.in_view[belief.landmarks[local_map.in_view] >= 0]
            places = belief.pose.from_parent(belief.places[rows])
            mapped = independent(places, belief.variances[rows])
            misfit = mahalanobis(local_map.measured_shape(rows), mapped).trace()
            freedom = 2 * len(rows) - 3  # the pose has been fitted to them
            gain = min(_FADE * freedom, 0.5)
            self._variance_factor += gain * (float(misfit) / freedom - self._variance_factor)
        return min(max(self._variance_factor, _VARIANCE_FACTOR[0]), _VARIANCE_FACTOR[1])

    def _start_afresh(self) -> None:
        self._check.reset()
        self.unproven_since, self._unseen = None, False
        self._contested, self._contradicted_since = False, math.inf
        self._in_view_since = math.inf  # since when, during this doubt, features have been in view
        self._break, self._scene_broke, self._sure_until = None, False, -math.inf

    def _disrupt(self, stamp: float, reason: str) -> None:
        """Withhold trust until features seen from now on confirm the pose."""
        self.machine.handle(Event.DISRUPTED, stamp, reason)
        self._proof, self._in_view_since = _PROOF, math.inf

    def _weigh_rivals(self, hypotheses: Hypotheses, stamp: float) -> None:
        """Doubt an unproven pose unless it beats all look-alikes, and a proven one if it loses."""
        if (lead := hypotheses.lead) is not None:
            self._contested = lead.beaten if self.unproven_since is None else not lead.clear
            if not self._contested:
                self.unproven_since = None
            elif self.unproven_since is None:
                self.unproven_since = -math.inf
        if stamp - self._last_held > _PROBATION[0] and lead is None:
            self._contested = False  # the vehicle has left the look-alikes behind
        if self._contested and self.machine.reason != _CONTESTED:
            self._disrupt(stamp, _CONTESTED)

    def _weigh_contradiction(self, evidence: Evidence, stamp: float, mapping: bool) -> None:
        """Doubt a pose that the beams contradict, and declare it lost if that lasts.

        While mapping, it is lost only if the vehicle may have been kidnapped. Otherwise the site
        may have changed or the newest part of the map may be bent, and mapping must be able to go
        on.
        """
        machine = self.machine
        if machine.sure:
            self._contradicted_since, self._scene_broke = math.inf, False
            if evidence.walls_vanished:
                self._disrupt(stamp, "the walls have left the view from one sweep to the next")
                self._scene_broke = True
        if evidence.beams > ALARM:
            self._disrupt(stamp, "the beams pass through mapped obstacles at this pose")
            self._contradicted_since = min(self._contradicted_since, stamp)
        elsewhere = self._scene_broke or not mapping or machine.phase is Phase.HINTED
        if elsewhere and stamp - self._contradicted_since >= _PATIENCE:
            machine.handle(Event.REFUTED, stamp, machine.reason)

    def _weigh_support(
        self,
        evidence: Evidence,
        belief: Belief,
        hypotheses: Hypotheses,
        local_map: LocalMap,
        world: Map,
        mapping: bool,
    ) -> None:
        machine, walls, stamps = self.machine, hypotheses.walls, _last_sightings(belief, local_map)
        if not (machine.sure or self._contested or evidence.beams > ALARM):
            count, fresh = (
                world.views.counts[0],
                sum(one >= machine.since for one in stamps.values()),
            )
            enough = fresh >= max(min(self._proof, count), 1)
            if mapping:
                enough |= fresh + self._tracks_seen_again(belief, local_map) >= _PROOF
            if self._proof == _PROOF and (machine.phase is Phase.HINTED or not mapping):
                enough &= len(evidence.seen) >= min(beyond_chance(local_map), count)
            if not any(world.views.counts) or walls.crossing or enough:
                machine.handle(Event.SUPPORTED)
        self._last_held = max([self._last_held, *stamps.values()])
        # A new map's frame is where the vehicle starts. Nothing is verified until it has driven,
        # so whatever is steadily in view holds the pose.
        founding = mapping and sum(world.views.counts) < 2 and _sees_anything(local_map)
        if founding or len(walls.held_by):
            self._last_held = local_map.stamp
        held = founding or max(len(stamps), len(walls.held_by)) >= 2
        if held and machine.phase is Phase.STARTING:
            machine.handle(Event.HELD)

    def _tracks_seen_again(self, belief: Belief, local_map: LocalMap) -> int:
        """Count the unmapped tracks that were seen both from a trusted pose and since the doubt.

        At the edge of a growing map few things in view are landmarks yet. The others show just as
        well that the vehicle is where it was.
        """
        tracks = local_map.tracks
        again = (tracks.born <= self._sure_until) & (tracks.last_seen >= self.machine.since)
        return int((again & tracks.steady & (belief.landmarks < 0)).sum())

    def _is_new_ground(
        self, evidence: Evidence, belief: Belief, hypotheses: Hypotheses, local_map: LocalMap
    ) -> bool:
        """Say if what is in view has been sought for long enough, and is nowhere in the map."""
        steady = int((local_map.tracks.steady & (belief.landmarks < 0)).sum())
        walls = len(local_map.lines.centroids)
        if self._contested or hypotheses.ambiguous or not (steady or walls):
            self._in_view_since = math.inf
            return False
        self._in_view_since = min(self._in_view_since, local_map.stamp)
        slow = self.suspect or evidence.agreement < 0.5 or (steady < 4 and walls < 2)
        return local_map.stamp - self._in_view_since >= _PROBATION[bool(slow)]

    def _map_on(self, covariance: Floats, stamp: float, world: Map) -> Floats | None:
        """Trust the pose again on new ground. Return the slip that it may have had, if any."""
        slip = self._bound if self.suspect else None
        # If the odometry had no fault, the covariance is ordinary drift and is not part of the
        # break.
        covariance = self._wheels_failed * covariance + (0 if slip is None else slip)
        if self._break is None:
            track_id = int(world.database.tracks.id.max(initial=-1)) + 1
            self._break = _Break(stamp, covariance, world.next_id, track_id)
        else:
            self._break = self._break._replace(covariance=self._break.covariance + covariance)
        self.machine.handle(Event.NEW_GROUND)
        self.unproven_since = None
        return slip

    def _weigh_joining(
        self, gap: _Break, belief: Belief, hypotheses: Hypotheses, local_map: LocalMap, world: Map
    ) -> None:
        """Forget the break once features that were mapped before it hold the pose again."""
        sightings, walls = _last_sightings(belief, local_map).items(), hypotheses.walls
        old = sum(key < gap.landmark_id and seen > gap.stamp for key, seen in sightings)
        earlier = world.database.tracks.id[walls.features] < gap.track_id
        if old >= 2 or cross(walls.lines.directions[earlier]):
            self._break = None


def _sees_anything(local_map: LocalMap) -> bool:
    return bool(local_map.tracks.steady[local_map.in_view].any() or len(local_map.lines.centroids))


def _last_sightings(belief: Belief, local_map: LocalMap) -> dict[int, float]:
    """Return when each landmark that has a track was last seen."""
    named = belief.landmarks >= 0
    stamps = local_map.tracks.last_seen[named].tolist()
    return dict(zip(belief.landmarks[named].tolist(), stamps, strict=True))
