"""What a controller is told: the state, its reason, and the quality."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry import position_variance
from ..matching.hypotheses import Hypotheses, is_adrift
from ..settings import Settings
from .estimate import State
from .integrity import Evidence
from .state_machine import Phase, StateMachine

ANYWHERE = np.diag([1e4, 1e4, math.pi**2])
ADRIFT = "the pose is less certain than position_bound"
AMBIGUOUS = "the landmarks in view fit the map in more than one way"
DOUBLED = "this visit disagrees with an earlier one: the map is doubled, or the site has changed"
_UNJOINED = "mapping went on after a break, and no ground mapped before it has been seen since"
_ANOTHER_SITE = ", or only by chance; if that lasts while driving, this may be another site's map"
_HELD = 0.5**2  # m²; a pose that is vaguer than this is dead-reckoned


class Status(NamedTuple):
    state: State
    reason: str  # why the state is not `tracking`
    quality: float
    covariance: Floats  # (3, 3) along the map's axes, with any doubt about the pose added
    may_map: bool
    placed: bool  # there is a pose
    evidence: Evidence
    slip: Floats | None  # (3, 3) covariance of a possible slip, when mapping resumes unconfirmed
    variance_factor: float  # the real errors' variance over the stated one, as the fit shows
    by_features: bool  # landmarks or walls hold the pose, and not only scan matching


def state_of(
    machine: StateMachine,
    hypotheses: Hypotheses,
    covariance: Floats,
    held: bool,
    unjoined: bool,
    settings: Settings,
) -> tuple[State, str]:
    """Return the state and its reason. `held` says if mapped things in view hold the pose."""
    phase, ambiguity = machine.phase, AMBIGUOUS if hypotheses.ambiguous else ""
    if not machine.sure and hypotheses.walls.ambiguous:
        ambiguity = "the walls in view fit the map in more than one way"
    if phase is Phase.LOST:
        return State.LOST, ambiguity or machine.reason
    if phase is Phase.SEARCHING or phase is Phase.HINTED:
        return State.INITIALIZING, ambiguity + _ANOTHER_SITE if ambiguity else machine.reason
    if phase is Phase.STARTING:
        features = "landmarks" if settings.point_detector else "walls"
        return State.INITIALIZING, ambiguity or f"too few {features} are in view to hold the pose"
    if is_adrift(covariance, settings):
        return State.LOST, ADRIFT
    if phase is Phase.DOUBTED:
        return State.DEAD_RECKONING, machine.reason
    if not held:
        features = "mapped wall or landmark" if settings.uses_walls else "landmark"
        return State.DEAD_RECKONING, ambiguity or f"no {features} is in view"
    if position_variance(covariance) > _HELD:
        if unjoined:
            return State.DEAD_RECKONING, _UNJOINED
        if len(hypotheses.walls.features):
            return State.DEAD_RECKONING, "the walls in view are all parallel"
        if not settings.has_wheels:
            return State.DEAD_RECKONING, "what is in view cannot tell the vehicle's motion"
    return State.TRACKING, ""


def quality_of(state: State, covariance: Floats, evidence: Evidence) -> float:
    """Return 0.5 to 1 while tracking, less while dead reckoning, and otherwise 0."""
    variance = position_variance(covariance)
    merit = evidence.agreement * _HELD / (_HELD + 4 * variance)
    if state is State.TRACKING:
        return 0.5 + merit / 2
    return 0.45 * merit if state is State.DEAD_RECKONING else 0.0
