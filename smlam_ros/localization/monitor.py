"""Weighs each scan's evidence, drives the state machine with it, and says what the state is."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..association.correspondence import bound_covariance
from ..frontend.local_map import LocalMap
from ..geometry import pose_covariance_in_parent
from ..map.map import Map
from ..matching.matcher import LEAD
from ..matching.matches import Fix, Matches, Prediction, is_adrift
from ..matching.points import last_sightings, unmatched_tracks
from ..settings import Settings
from .estimate import State
from .integrity import Evidence, Witness
from .state_machine import Event, Phase, StateMachine

ANYWHERE = np.diag([1e4, 1e4, math.pi**2])
ADRIFT = "the pose is less certain than position_bound"
_AMBIGUOUS = "the landmarks in view fit the map in more than one way"
_CONTESTED = f"{_AMBIGUOUS}; drive on until the places differ"
_UNJOINED = (
    "the pose was carried through a break, and no ground mapped before it has been seen since"
)
_PROOF = 3  # landmarks that confirm a pose, and unmatched tracks that refute one
_COASTING = 1.0  # s without a mapped feature until the pose counts as dead-reckoned
_PATIENCE = 1.0  # s for which the scans may contradict the pose until it is lost
# Seconds for which a doubted pose is sought in the map before the ground counts as new: with enough
# in view to be found, and with less. Longer is safer after a kidnapping, and maps less.
_PROBATION = (2.0, 10.0)
_SHARP = (0.15**2, 0.15**2, 0.03**2)  # variances of a given pose that one landmark can support
_EXACT = 0.05**2  # m²; a given pose that is known this well settles a tie between look-alikes
_HELD = 0.5**2  # m²; a pose that is vaguer than this is dead-reckoned, and has the least quality


class Status(NamedTuple):
    state: State
    reason: str  # why the state is not `tracking`
    quality: float
    covariance: Floats  # (3, 3) along the map's axes, with any doubt about the pose added
    may_map: bool
    lost: bool
    evidence: Evidence


class _Break(NamedTuple):
    """Mapping has gone on from a pose that the map did not confirm."""

    covariance: Floats  # of that pose, along the map's axes
    landmark_id: int  # features from these ids on were mapped afterwards
    wall_id: int


class Monitor:
    unproven_since: float | None  # when a hint or a break in the scene gave the present pose
    _break: _Break | None

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        self.witness, self.machine = Witness(settings), StateMachine()
        self._features = "landmarks" if settings.point_detector else "walls"
        self.forget_pose()

    def forget_pose(self) -> None:
        things = "reflectors" if self._settings.point_detector else "walls"
        self.machine.handle(Event.FORGOTTEN, reason=f"searching the map for the {things} in view")
        self._proof, self._last_held = _PROOF, -math.inf
        self._start_afresh()

    def take_hint(self, covariance: Floats, trusted: bool) -> None:
        """Learn that a pose with this covariance has been given."""
        waiting = f"waiting for {self._features} to confirm the given pose"
        self.machine.handle(Event.GIVEN, reason=waiting)
        # One pole just where a sharp pose expects it lets mapping go on; `tracking` takes two.
        self._proof = 1 if (covariance.diagonal() <= _SHARP).all() else _PROOF
        if trusted:
            self.machine.handle(Event.SUPPORTED)
        elif covariance[0, 0] + covariance[1, 1] > 2 * _EXACT:
            self.unproven_since = -math.inf

    def notice(self, local_map: LocalMap) -> None:
        """Learn of trouble in the front end, before the scan is matched."""
        if local_map.sighting.disrupted:
            if local_map.step.faulty:
                self._disrupt(local_map.stamp, "the odometry disagrees with the scans")
            else:  # no covariance says where the vehicle may have been carried
                self._disrupt(local_map.stamp, "the scene has changed at a stroke")
                self.unproven_since = local_map.stamp

    def judge(
        self,
        fix: Fix | None,
        matches: Matches,
        local_map: LocalMap,
        world: Map,
        prediction: Prediction,
    ) -> Status:
        machine, evidence, stamp = self.machine, Evidence(), local_map.stamp
        if fix is None:
            state, reason = self._state(ANYWHERE, matches, local_map, evidence)
            return Status(state, reason, 0.0, ANYWHERE, False, machine.lost, evidence)
        if matches.overruled is not None:
            machine.handle(Event.FOUND)
            self._start_afresh()
        elif not fix.held:
            self._disrupt(stamp, "the landmarks in view contradict each other")
        if not machine.lost:
            evidence = self.witness.examine(fix, matches, local_map, world, prediction)
            self._weigh_rivals(matches, stamp)
            self._weigh_contradiction(evidence, stamp)
        covariance = pose_covariance_in_parent(fix.pose, fix.covariance)
        if not machine.lost:
            self._weigh_support(evidence, matches, local_map, world)
            if (
                not (prediction.mapping and machine.phase is not Phase.HINTED)
                or evidence.landmarks_absent
            ):
                self._weigh_unmatched(matches, local_map, world)
            elif machine.phase is Phase.DOUBTED and self._is_new_ground(matches, local_map):
                machine.handle(Event.NEW_GROUND)
                wall_id = int(world.walls.ids.min(initial=0)) - 1
                self._break = _Break(covariance, world.landmarks.next_id, wall_id)
                self.unproven_since = None
        if self._break:
            covariance = covariance + self._break.covariance
            self._weigh_joining(self._break, matches)

        state, reason = self._state(covariance, matches, local_map, evidence)
        quality = _quality(state, covariance, evidence)
        if not machine.sure:
            covariance = covariance + (ANYWHERE if machine.lost else self._bound)
        may_map = machine.sure and not local_map.setup_fault
        return Status(state, reason, quality, covariance, may_map, machine.lost, evidence)

    def _start_afresh(self) -> None:
        self.witness.reset()
        self.unproven_since = None
        self._contested, self._contradicted_since = False, math.inf
        self._in_view_since = math.inf  # from when, in this doubt, there has been something to seek
        self._break = None

    def _disrupt(self, stamp: float, reason: str) -> None:
        """Withhold trust until features seen from now on confirm the pose."""
        self.machine.handle(Event.DISRUPTED, stamp, reason)
        self._proof, self._in_view_since = _PROOF, math.inf

    def _weigh_rivals(self, matches: Matches, stamp: float) -> None:
        """An unproven pose must lead every other place. A proven one must not trail any."""
        if (lead := matches.lead) is not None:
            self._contested = lead <= -LEAD if self.unproven_since is None else lead < LEAD
            if not self._contested:
                self.unproven_since = None
            elif self.unproven_since is None:
                self.unproven_since = -math.inf
        if stamp - self._last_held > _PROBATION[0] and lead is None:
            self._contested = False  # the vehicle has left the look-alikes behind
        if self._contested and self.machine.reason != _CONTESTED:
            self._disrupt(stamp, _CONTESTED)

    def _weigh_contradiction(self, evidence: Evidence, stamp: float) -> None:
        machine, held = self.machine, len(evidence.seen) >= 2 and self._settings.uses_walls
        if evidence.walls_vanished and machine.sure and not held:
            self._disrupt(stamp, "the walls have left the view at a stroke")
        if machine.sure:
            self._contradicted_since = math.inf
        if evidence.contradiction and not held:
            self._disrupt(stamp, f"{evidence.contradiction} at this pose")
            self._contradicted_since = min(self._contradicted_since, stamp)
        if stamp - self._contradicted_since >= _PATIENCE:
            machine.handle(Event.REFUTED, stamp, machine.reason)

    def _weigh_support(
        self, evidence: Evidence, matches: Matches, local_map: LocalMap, world: Map
    ) -> None:
        machine, walls = self.machine, matches.walls
        stamps = last_sightings(local_map, matches.identities).values()
        if not (machine.sure or self._contested or evidence.contradiction):
            fresh = sum(seen >= machine.since for seen in stamps)
            empty = not (len(world.landmarks) or world.walls.verified.any())
            if empty or walls.crossing or fresh >= max(min(self._proof, len(world.landmarks)), 1):
                machine.handle(Event.SUPPORTED)
        self._last_held = max(self._last_held, max(stamps, default=-math.inf))
        if len(walls.held_by):
            self._last_held = local_map.stamp
        if machine.phase is Phase.STARTING and max(len(stamps), len(walls.held_by)) >= 2:
            machine.handle(Event.HELD)

    def _weigh_unmatched(self, matches: Matches, local_map: LocalMap, world: Map) -> None:
        """Refute the pose if steady things appear, and next to no landmark among them."""
        if matches.walls.crossing or not len(world.landmarks):
            return
        unmatched = unmatched_tracks(local_map, matches.identities)
        births = sorted(track.born for track in unmatched if track.steady)
        if len(births) >= _PROOF and not (matches.ambiguous and not self.machine.sure):
            stamps = last_sightings(local_map, matches.identities).values()
            fitting = sum(seen >= births[-_PROOF] for seen in stamps)
            if fitting < 2 and len(births) >= _PROOF + fitting:
                reason = "the reflectors in view do not fit the map at this pose"
                self.machine.handle(Event.REFUTED, local_map.stamp, reason)

    def _is_new_ground(self, matches: Matches, local_map: LocalMap) -> bool:
        """Say if what is in view has been sought for long enough, and is nowhere in the map."""
        steady = sum(track.steady for track in unmatched_tracks(local_map, matches.identities))
        walls = len(local_map.lines.centroids)
        if self._contested or matches.ambiguous or matches.walls.ambiguous or not (steady or walls):
            self._in_view_since = math.inf
            return False
        self._in_view_since = min(self._in_view_since, local_map.stamp)
        return local_map.stamp - self._in_view_since >= _PROBATION[steady < 4 and walls < 2]

    def _weigh_joining(self, gap: _Break, matches: Matches) -> None:
        old = sum(key < gap.landmark_id for key in matches.new.values())
        old += sum(key < gap.landmark_id for key in matches.loop.values())
        walls = matches.walls
        if old >= 2 or walls.loop or (walls.crossing and (walls.ids > gap.wall_id).all()):
            self._break = None

    def _state(
        self, covariance: Floats, matches: Matches, local_map: LocalMap, evidence: Evidence
    ) -> tuple[State, str]:
        machine, phase = self.machine, self.machine.phase
        ambiguity = _AMBIGUOUS if matches.ambiguous else ""
        if local_map.setup_fault:
            return State.LOST, local_map.setup_fault
        if not machine.sure and matches.walls.ambiguous:
            ambiguity = "the walls in view fit the map in more than one way"
        if phase is Phase.LOST:
            return State.LOST, ambiguity or machine.reason
        if phase is Phase.SEARCHING or phase is Phase.HINTED:
            return State.INITIALIZING, ambiguity or machine.reason
        if phase is Phase.STARTING:
            waiting = (
                f"no two {self._features} hold the pose yet; that takes some driving among them"
            )
            return State.INITIALIZING, ambiguity or waiting
        if is_adrift(covariance, self._settings):
            return State.LOST, ADRIFT
        if phase is Phase.DOUBTED:
            return State.DEAD_RECKONING, machine.reason
        with_walls = self._settings.uses_walls
        if local_map.stamp - self._last_held > _COASTING:
            features = "mapped wall or landmark" if with_walls else "landmark"
            return State.DEAD_RECKONING, ambiguity or f"no {features} is in view"
        if self._break and self._break.covariance[0, 0] + self._break.covariance[1, 1] > _HELD:
            return State.DEAD_RECKONING, _UNJOINED
        if with_walls and not evidence.seen and covariance[0, 0] + covariance[1, 1] > _HELD:
            return State.DEAD_RECKONING, "the walls in view are all parallel"
        return State.TRACKING, ""


def _quality(state: State, covariance: Floats, evidence: Evidence) -> float:
    """Return 0.5 to 1 while tracking, less while dead reckoning, and otherwise 0."""
    variance = covariance.item(0) + covariance.item(4)
    merit = evidence.agreement * _HELD / (_HELD + 4 * variance)
    if state is State.TRACKING:
        return 0.5 + merit / 2
    return 0.45 * merit if state is State.DEAD_RECKONING else 0.0
