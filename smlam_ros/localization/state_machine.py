"""The one state machine: how far the pose is believed."""

from __future__ import annotations

import enum
import math


class Phase(enum.Enum):
    SEARCHING = enum.auto()  # there has been no confirmed pose, and the whole map is searched
    HINTED = enum.auto()  # a pose was given, and waits for the map to confirm it
    STARTING = enum.auto()  # it is good enough to map from, but too few features have held it yet
    TRUSTED = enum.auto()
    DOUBTED = enum.auto()  # something went wrong, and nothing is mapped until that is settled
    LOST = enum.auto()  # the whole map is searched


class Event(enum.Enum):
    FORGOTTEN = enum.auto()  # the user asks for a search, or time jumps back
    GIVEN = enum.auto()  # a pose comes from outside
    SUPPORTED = enum.auto()  # there is enough evidence for the pose, and none against it
    HELD = enum.auto()  # two mapped features hold it, or the first ones of a new map
    DISRUPTED = enum.auto()  # the odometry failed, or most of the scan changed at once
    NEW_GROUND = enum.auto()  # nothing in view is in the map, and nothing speaks against the pose
    REFUTED = enum.auto()  # what is in view does not fit the map there
    FOUND = enum.auto()  # a search has found it


_P, _E = Phase, Event
TRANSITIONS = {  # an event that is not listed for a phase changes nothing
    _E.FORGOTTEN: {
        _P.SEARCHING: _P.SEARCHING,
        _P.HINTED: _P.SEARCHING,
        _P.STARTING: _P.SEARCHING,
        _P.TRUSTED: _P.LOST,
        _P.DOUBTED: _P.LOST,
        _P.LOST: _P.LOST,
    },
    _E.GIVEN: dict.fromkeys(Phase, _P.HINTED),
    _E.SUPPORTED: {_P.HINTED: _P.STARTING, _P.DOUBTED: _P.TRUSTED},
    _E.HELD: {_P.STARTING: _P.TRUSTED},
    _E.DISRUPTED: {
        _P.HINTED: _P.HINTED,
        _P.STARTING: _P.DOUBTED,
        _P.TRUSTED: _P.DOUBTED,
        _P.DOUBTED: _P.DOUBTED,
    },
    _E.NEW_GROUND: {_P.DOUBTED: _P.TRUSTED},
    _E.REFUTED: dict.fromkeys((_P.HINTED, _P.STARTING, _P.TRUSTED, _P.DOUBTED), _P.LOST),
    _E.FOUND: dict.fromkeys(Phase, _P.TRUSTED),
}


class StateMachine:
    def __init__(self) -> None:
        self._enter(Phase.SEARCHING, -math.inf, "")

    def handle(self, event: Event, stamp: float = -math.inf, reason: str = "") -> None:
        """`reason` says why the pose is not believed after this event."""
        if (phase := TRANSITIONS[event].get(self.phase)) is not None:
            self._enter(phase, stamp, reason)

    def _enter(self, phase: Phase, stamp: float, reason: str) -> None:
        self.phase, self.since, self.reason = phase, stamp, reason
        self.sure = phase is Phase.TRUSTED or phase is Phase.STARTING
        self.lost = phase is Phase.LOST or phase is Phase.SEARCHING
