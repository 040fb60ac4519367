"""The last word on every command: the vehicle must be able to stop within space seen free."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Bools, Points
from .body import STOP, Command, arc
from .senses import Senses
from .settings import HomingSettings
from .space import GRAIN, OCCUPIED, Space, last_seen

OBSTACLE = "an obstacle is in the way"
UNSEEN = "the way has not been seen free"
NO_VIEW_AHEAD = "no scanner looks ahead"
_SLOWER = (1.0, 0.5, 0.25)  # shares of the wanted speed, tried in turn
_STEPS = np.linspace(0, 1, 9)[1:, None]  # shares of the time to stop, at which the body is tried
_SPACING = 0.025  # m along the outline; a narrower shadow may be missed, and finer costs time


class Guard:
    """Allows a command if all the space that the body sweeps before it could stop is free.

    Space that a scanner faces in the direction of travel must be free in that moment's scans, so
    a masked or silent scanner is not replaced by memory. Other space must have been seen free
    within `free_space_timeout`. No remembered echo may lie in either.
    """

    def __init__(self, settings: HomingSettings, senses: Senses, space: Space) -> None:
        self._settings, self._senses, self._space = settings, senses, space
        self._start, self._moved_at = senses.pose, senses.time

    def permitted(self, wish: Command) -> tuple[Command, str]:
        """Return the wish, or a slower one on the same arc, or else STOP and the reason."""
        if wish == STOP:
            return STOP, ""
        senses = self._senses
        if senses.time - self._moved_at > self._settings.free_space_timeout:
            self._start, self._moved_at = senses.pose, senses.time
        for share in _SLOWER:
            command = Command(wish.speed * share, wish.turn_rate * share)
            if not (objection := self._objection(command)):
                self._moved_at = senses.time
                return command, ""
        return STOP, objection

    def remembered_objection(self, points: Points, speed: float) -> str:
        """Return why memory bars the body from these points of the base's frame, or nothing."""
        points = self._outside(points)
        verdicts, free = self._space.survey(points, self._senses.time)
        if (verdicts == OCCUPIED).any():
            return OBSTACLE
        if speed >= 0:
            # A vehicle that has stood cannot see beside itself, and could never pull away unless
            # a strip around its starting place is taken to be free.
            box = self._settings.body._replace(corner_radius=0.0)
            free |= box.distance(self._start.from_parent(points)) < GRAIN
        return "" if (free | self._faced(points, speed)).all() else UNSEEN

    def _objection(self, command: Command) -> str:
        settings, senses, body = self._settings, self._senses, self._settings.body
        outline = body.outline(_SPACING)
        fastest = np.abs(command.speed + 1j * command.turn_rate * outline).max()
        seconds = settings.reaction_time + fastest / (2 * settings.acceleration)
        times = _STEPS * max(seconds, GRAIN / 2 / fastest)  # however slowly it creeps
        turns = command.turn_rate * times
        places, rotations = arc(command.speed * times, turns), np.exp(1j * turns)

        echoes = senses.fresh_echoes()
        gaps = body.distance(echoes)
        near = gaps < fastest * times[-1] + settings.margin
        later = body.distance((echoes[near] - places) / rotations)
        if (later < np.minimum(settings.margin, gaps[near] - 1e-4)).any():  # it may move away
            return OBSTACLE

        ahead = senses.pose.to_parent(np.array([body.front + 1.0 + 0j]))
        if command.speed > 0 and not self._faced(ahead, command.speed).all():
            return NO_VIEW_AHEAD
        swept, speed = places + outline * rotations, command.speed
        return self.remembered_objection(swept, speed) or self._fresh_objection(swept, speed)

    def _fresh_objection(self, points: Points, speed: float) -> str:
        """Return why the last scans bar the body from those points that they face, or nothing."""
        points = self._outside(points)
        faced = points[self._faced(points, speed)]
        free_at, occupied_at = last_seen(faced, self._senses.fresh_fans(), self._settings.body)
        if np.isfinite(occupied_at).any():
            return OBSTACLE
        return "" if np.isfinite(free_at).all() else UNSEEN

    def _outside(self, points: Points) -> Points:
        """Return those points of the base's frame that are outside the body, in the map's."""
        outside = points[self._settings.body.distance(points) > 1e-3]
        in_map: Points = self._senses.pose.to_parent(outside)
        return in_map

    def _faced(self, points: Points, speed: float) -> Bools:
        """Say which points are in a scanner's field of view, on the side that it travels to."""
        faced = np.zeros(points.shape, bool)
        for pose, fan in self._senses.newest_fans():
            local = pose.from_parent(points)
            faced |= fan.in_view(local) & ((local.real >= fan.origin.real) == (speed >= 0))
        return faced


def braking_speed(distance: float, settings: HomingSettings) -> float:
    """Return the speed from which it stops gently in this distance, and creeps at the end."""
    distance = max(distance, 0.0)
    creep = 0.01 + distance / (2 * settings.reaction_time)
    return min(0.01 + math.sqrt(settings.acceleration * distance), creep)
