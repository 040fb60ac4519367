"""A vehicle's shape and motion."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Points


class Command(NamedTuple):
    speed: float = 0.0  # m/s
    turn_rate: float = 0.0  # rad/s


STOP = Command()


class Body(NamedTuple):
    """A rectangle with rounded corners, in the base's frame; metres."""

    front: float
    rear: float  # behind the base, so positive
    width: float
    corner_radius: float = 0.0

    def distance(self, points: Points) -> Floats:
        """Return how far outside the body these points are; negative inside it."""
        middle, half = (self.front - self.rear) / 2, (self.front + self.rear) / 2
        x = abs(points.real - middle) - half + self.corner_radius
        y = abs(points.imag) - self.width / 2 + self.corner_radius
        outside = np.hypot(np.maximum(x, 0), np.maximum(y, 0))
        distances: Floats = outside + np.minimum(np.maximum(x, y), 0) - self.corner_radius
        return distances

    def grown(self, by: float) -> Body:
        return Body(self.front + by, self.rear + by, self.width + 2 * by, self.corner_radius + by)

    @functools.cache  # noqa: B019  (a process has a body or two)
    def outline(self, spacing: float = 0.1) -> Points:
        """Return points around the edge, this many metres apart at most."""
        radius, side = self.corner_radius, self.width / 2 - self.corner_radius
        front, rear = self.front - radius, radius - self.rear
        centres = np.array([front, rear, rear, front]) + 1j * side * np.array([1, 1, -1, -1])
        quarter = np.linspace(0, math.pi / 2, 8)
        arcs = centres[:, None] + radius * np.exp(1j * (quarter + math.pi / 2 * np.c_[:4]))
        ring = np.append(arcs, arcs[0, 0])
        along = np.append(0, abs(np.diff(ring)).cumsum())
        even = np.linspace(0, along[-1], math.ceil(along[-1] / spacing), endpoint=False)
        corners = arcs[:, 0] if radius < spacing else []
        points: Points = np.append(np.interp(even, along, ring), corners)
        return points


def arc(length: Floats, turn: Floats) -> Points:
    """Return where an arc from the origin along the x axis ends. A negative length reverses."""
    ends: Points = length * np.sinc(turn / math.tau) * np.exp(0.5j * turn)
    return ends
