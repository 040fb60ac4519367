"""People who walk from place to place, and stand a while at each."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Points
from .world import World, nearest_on

PERSON_RADIUS = 0.2  # m
_BERTH = 0.35  # m that a person leaves to a vehicle; one that drives on can still hit them
_ELBOW_ROOM = 0.15  # m, likewise to a wall
_PACES = (0.7, 1.4)  # m/s
_LONGEST_PAUSE, _LONGEST_WALK = 4.0, 25.0  # s
_SWERVES = np.exp(-1j * np.radians(np.arange(0, 360, 30)))  # always to the right, so as to go round


class Crowd:
    """They step around walls and the vehicle's body, but pay no heed to where it is going."""

    def __init__(self, seed: int, world: World, count: int, vehicle: complex) -> None:
        self._random, self._faces = np.random.default_rng([seed, 4]), world.faces
        self.positions = np.array([self._place(vehicle) for _ in range(count)], complex)
        self._goals = np.array([self._place(vehicle) for _ in range(count)], complex)
        self._paces = self._random.uniform(*_PACES, count)
        self._walked = np.zeros(count)  # s towards the goal; negative during a pause

    def walk(self, seconds: float, vehicle: complex, radius: float) -> None:
        if not len(self.positions):
            return
        self._walked += seconds
        done = (abs(self._goals - self.positions) < 0.3) | (self._walked > _LONGEST_WALK)
        done |= abs(self._goals - vehicle) < radius + PERSON_RADIUS + _BERTH
        for person in np.flatnonzero(done):
            self._goals[person] = self._place(self.positions[person])
            self._walked[person] = -self._random.uniform(0, _LONGEST_PAUSE)
        way, here = self._goals - self.positions, self.positions[:, None]
        steps = here + (way / abs(way) * self._paces * seconds)[:, None] * _SWERVES
        berth = np.minimum(radius + PERSON_RADIUS + _BERTH, abs(here - vehicle))
        free = (abs(steps - vehicle) >= berth) & (self._room(steps) > PERSON_RADIUS + _ELBOW_ROOM)
        chosen = steps[np.arange(len(steps)), free.argmax(1)]
        self.positions = np.where(free.any(1) & (self._walked > 0), chosen, self.positions)

    def _place(self, shunned: complex) -> complex:
        """Pick a place in the open: farther from every face than a pillar's middle is."""
        ends = self._faces.ravel()
        while True:
            x, y = (self._random.uniform(part.min(), part.max()) for part in (ends.real, ends.imag))
            if self._room(np.array(complex(x, y))) > 0.7 and abs(complex(x, y) - shunned) > 1.5:
                return complex(x, y)

    def _room(self, points: Points) -> Floats:
        """Return the distance from each point to the nearest face."""
        distances: Floats = np.abs(nearest_on(self._faces, points) - points[..., None]).min(-1)
        return distances
