"""The last word on every command: the vehicle must be able to stop within space seen free."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Bools, Points
from .body import STOP, Command, arc
from .senses import Senses
from .settings import HomingSettings
from .sight import GRAIN, OCCUPIED, last_seen
from .space import Space

OBSTACLE = "an obstacle is in the way"
UNSEEN = "the way has not been seen free"
NO_VIEW_AHEAD = "no scanner looks ahead"
_SLOWER = (1.0, 0.5, 0.25)  # shares of the wanted speed, tried in turn
_STEPS = np.linspace(0, 1, 9)[1:, None]  # shares of the time to stop, at which the body is tried
_SPACING = 0.02  # m along the outline; a narrower shadow may be missed, and finer costs time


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

    def objection_to(self, points: Points, speed: float) -> str:
        """Return why the body may not sweep these points of the base's frame, or nothing."""
        senses, body = self._senses, self._settings.body
        points = senses.pose.to_parent(points[body.distance(points) > 1e-3])
        verdicts, remembered = self._space.survey(points, senses.time)
        free_at, occupied_at = last_seen(points, senses.fresh_fans(), body)
        if (verdicts == OCCUPIED).any() or np.isfinite(occupied_at).any():
            return OBSTACLE
        if speed >= 0:
            # A vehicle that has stood cannot see beside itself, and could never pull away unless
            # a strip around its starting place is taken to be free.
            box = body._replace(corner_radius=0.0)
            remembered |= box.distance(self._start.from_parent(points)) < GRAIN
        free = np.isfinite(free_at) | (remembered & ~self._faced(points, speed))
        return "" if free.all() else UNSEEN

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
        return self.objection_to(places + outline * rotations, command.speed)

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
