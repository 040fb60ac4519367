"""The last word on every command: the vehicle must be able to stop short of all that it sees."""

from __future__ import annotations

import math

import numpy as np

from ..geometry import Array
from .body import STOP, Command, arc
from .senses import Senses
from .settings import HomingSettings
from .sight import FREE, GRAIN, OCCUPIED, UNKNOWN
from .space import Space

OBSTACLE = "an obstacle is in the way"
UNSEEN = "the way has not been seen free"
_SLOWER = (1.0, 0.5, 0.25)  # shares of the wanted speed, tried in turn
_STEPS = np.linspace(0, 1, 9)[1:, None]


def permitted(
    wish: Command, senses: Senses, space: Space, settings: HomingSettings
) -> tuple[Command, str]:
    """Return the wish, or a slower one on the same arc, or else STOP and the reason."""
    if wish == STOP:
        return STOP, ""
    for share in _SLOWER:
        command = Command(wish.speed * share, wish.turn_rate * share)
        if not (objection := _objection(command, senses, space, settings)):
            return command, ""
    return STOP, objection


def _objection(command: Command, senses: Senses, space: Space, settings: HomingSettings) -> str:
    body, sight = settings.body, senses.sight
    assert sight is not None
    fastest = abs(command.speed + 1j * command.turn_rate * body.outline()).max()
    seconds = settings.reaction_time + fastest / (2 * settings.acceleration)
    times = _STEPS * max(seconds, GRAIN / 2 / fastest)  # however slowly it creeps
    places, turns = arc(command.speed * times, command.turn_rate * times), command.turn_rate * times

    echoes = senses.pose.step_to(senses.pose_at(sight.stamp)).to_parent(sight.echoes)
    gaps = body.distance(echoes)
    near = (gaps > 0) & (gaps < fastest * times[-1] + settings.margin)  # inside, it sees itself
    later = body.distance((echoes[near] - places) * np.exp(-1j * turns))
    if (later < np.minimum(settings.margin, gaps[near] - 1e-4)).any():  # it may move away
        return OBSTACLE

    ahead = body.front + GRAIN + 1j * np.linspace(-0.4, 0.4, 5) * body.width
    if command.speed > 0 and (sight.fan.verdicts(ahead) != UNKNOWN).any():
        return ""
    swept: Array = places + body.outline() * np.exp(1j * turns)
    verdicts = space.verdicts(senses.pose.to_parent(swept[body.distance(swept) > 1e-3]))
    if (verdicts == OCCUPIED).any():
        return OBSTACLE
    return UNSEEN if command.speed and (verdicts != FREE).any() else ""


def braking_speed(distance: float, settings: HomingSettings) -> float:
    """Return the speed from which it stops gently in this distance, and creeps at the end."""
    distance = max(distance, 0.0)
    creep = 0.01 + distance / (2 * settings.reaction_time)
    return min(0.01 + math.sqrt(settings.acceleration * distance), creep)
