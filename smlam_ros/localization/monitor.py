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
from ..matching.matches import Fix, Matches, Prediction
from ..matching.points import last_sightings, unmatched_tracks
from ..settings import Settings
from .estimate import State
from .integrity import Evidence, Witness
from .state_machine import Event, Phase, StateMachine

ANYWHERE = np.diag([1e4, 1e4, math.pi**2])
ADRIFT = "the pose is less certain than position_bound"
_AMBIGUOUS = "the landmarks in view fit the map in more than one way"
_PROOF = 3  # landmarks that confirm a pose, and unmatched tracks that refute one
_COASTING = 1.0  # s without a mapped feature until the pose counts as dead-reckoned
_PATIENCE = 1.0  # s for which the walls may contradict the pose until it is lost
_SHARP = (0.15**2, 0.15**2, 0.03**2)  # variances of a given pose that one landmark can support
_HELD = 0.5**2  # m²; in a bare corridor the pose grows vaguer than this, and is dead-reckoned


class Status(NamedTuple):
    state: State
    reason: str  # why the state is not `tracking`
    covariance: Floats  # (3, 3) along the map's axes, with any doubt about the pose added
    may_map: bool
    lost: bool
    evidence: Evidence


class Monitor:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        self._witness, self.machine = Witness(settings), StateMachine()
        self._features = "landmarks" if settings.point_detector else "walls"
        self.forget_pose()

    def forget_pose(self) -> None:
        reason = "searching the map for the reflectors in view"
        if not self._settings.point_detector:
            reason = "a map of walls cannot be searched; give the pose"
        self.machine.handle(Event.FORGOTTEN, reason=reason)
        self._witness.forget_pose()
        self._proof, self._last_held, self._contradicted_at = _PROOF, -math.inf, math.inf

    def take_hint(self, covariance: Floats, trusted: bool) -> None:
        """Learn that a pose with this covariance has been given."""
        waiting = f"waiting for {self._features} to confirm the given pose"
        self.machine.handle(Event.GIVEN, reason=waiting)
        # One pole just where a sharp pose expects it lets mapping go on; `tracking` takes two.
        self._proof = 1 if (covariance.diagonal() <= _SHARP).all() else _PROOF
        if trusted:
            self.machine.handle(Event.SUPPORTED)

    def notice(self, local_map: LocalMap) -> None:
        """Learn of trouble in the front end, before the scan is matched."""
        if local_map.sighting.disrupted:
            self._disrupt(local_map.stamp, "the odometry disagrees with the scans")

    def judge(
        self,
        fix: Fix | None,
        matches: Matches,
        local_map: LocalMap,
        world: Map,
        prediction: Prediction,
    ) -> Status:
        machine, evidence = self.machine, Evidence()
        if fix is not None:
            if matches.overruled is not None:
                machine.handle(Event.FOUND)
            elif not fix.held:
                self._disrupt(local_map.stamp, "the landmarks in view contradict each other")
            if machine.sure and prediction.sure:
                evidence = self._witness.examine(fix, matches, local_map, world, prediction.joint)
            else:
                self._witness.forget_pose()
            exploring = prediction.mapping and not evidence.landmarks_absent
            self._weigh_points(matches, local_map, world, exploring)
            if prediction.joint is not None:
                self._weigh_walls(matches, local_map.stamp, evidence)
            if not (machine.sure or len(world.landmarks) or world.walls.verified.any()):
                machine.handle(Event.SUPPORTED)  # in an empty map, any pose is right

        state, reason = self._state(fix, matches, local_map, evidence)
        if fix is None:
            return Status(state, reason, ANYWHERE, False, machine.lost, evidence)
        covariance = pose_covariance_in_parent(fix.pose, fix.covariance)
        if not machine.sure:
            covariance = covariance + (ANYWHERE if machine.lost else self._bound)
        return Status(state, reason, covariance, machine.sure, machine.lost, evidence)

    def _disrupt(self, stamp: float, reason: str) -> None:
        """Withhold trust until features seen from now on confirm the pose."""
        self.machine.handle(Event.DISRUPTED, stamp, reason)
        self._proof = _PROOF

    def _weigh_points(
        self, matches: Matches, local_map: LocalMap, world: Map, exploring: bool
    ) -> None:
        """While `exploring`, unmatched tracks are expected and refute nothing."""
        machine, stamps = self.machine, last_sightings(local_map, matches.identities).values()
        self._last_held = max(self._last_held, max(stamps, default=-math.inf))
        if machine.phase is not Phase.TRUSTED and stamps:
            fresh = sum(seen >= machine.since for seen in stamps)
            if fresh >= min(self._proof, len(world.landmarks)):
                machine.handle(Event.SUPPORTED)
            if len(stamps) >= 2:
                machine.handle(Event.HELD)
        if machine.lost or (exploring and machine.sure) or matches.walls.crossing:
            return
        unmatched = unmatched_tracks(local_map, matches.identities)
        births = sorted(track.born for track in unmatched if track.steady)
        if len(births) >= _PROOF and len(world.landmarks):
            fitting = sum(seen >= births[-_PROOF] for seen in stamps)
            if fitting < 2 and len(births) >= _PROOF + fitting:
                reason = "the reflectors in view do not fit the map at this pose"
                machine.handle(Event.REFUTED, local_map.stamp, reason)

    def _weigh_walls(self, matches: Matches, stamp: float, evidence: Evidence) -> None:
        machine, walls = self.machine, matches.walls
        misfit = "the walls in view do not fit the map at this pose"
        if evidence.walls_contradict and len(evidence.seen) < 2:
            self._disrupt(stamp, misfit)
            self._contradicted_at = stamp
        elif not machine.sure and len(walls.ids) and (walls.crossing or not machine.lost):
            machine.handle(Event.FOUND)
        if machine.sure:
            self._contradicted_at = math.inf
            if len(walls.held_by):
                self._last_held = stamp
            if len(walls.held_by) >= 2:
                machine.handle(Event.HELD)
        elif stamp - self._contradicted_at >= _PATIENCE:
            machine.handle(Event.REFUTED, stamp, misfit)

    def _state(
        self, fix: Fix | None, matches: Matches, local_map: LocalMap, evidence: Evidence
    ) -> tuple[State, str]:
        machine, phase = self.machine, self.machine.phase
        ambiguity = _AMBIGUOUS if matches.ambiguous else ""
        if local_map.setup_fault:
            return State.LOST, local_map.setup_fault
        if phase is Phase.LOST:
            return State.LOST, ambiguity or machine.reason
        if fix is None or phase is Phase.SEARCHING or phase is Phase.HINTED:
            return State.INITIALIZING, ambiguity or machine.reason
        if phase is Phase.STARTING:
            waiting = (
                f"no two {self._features} hold the pose yet; that takes a few metres of driving"
            )
            return State.INITIALIZING, ambiguity or waiting
        if fix.adrift(self._settings):
            return State.LOST, ADRIFT
        if phase is Phase.DOUBTED:
            return State.DEAD_RECKONING, machine.reason
        with_walls = self._settings.uses_walls
        if local_map.stamp - self._last_held > _COASTING:
            features = "mapped wall or landmark" if with_walls else "landmark"
            return State.DEAD_RECKONING, ambiguity or f"no {features} is in view"
        if with_walls and not evidence.seen and fix.covariance[0, 0] + fix.covariance[1, 1] > _HELD:
            return State.DEAD_RECKONING, "the walls in view are all parallel"
        return State.TRACKING, ""
