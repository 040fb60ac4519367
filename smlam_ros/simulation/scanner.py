"""A SICK LMS2xx: 361 beams over 180°, with an intensity only on reflectors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..geometry import Pose
from ..sensing.inputs import Scan
from .crowd import PERSON_RADIUS
from .world import POLE_DIAMETER, World

FRAME = "laser"
MAX_RANGE = 30.0
_NOBODY = np.zeros(0, complex)
_OUTDOOR_NOISE = (0.05, 0.10)  # m, one standard deviation at 0 and at MAX_RANGE
_SPOT_CONE = math.cos(math.radians(20))  # plates and lamps shine only towards what faces them
_FLASH_CONE, _FLASH_CHANCE = math.cos(math.radians(3)), 0.1


class Sweep(NamedTuple):
    angles: Floats
    time_increment: float


LMS2XX = Sweep(np.linspace(-math.pi / 2, math.pi / 2, 361), 1 / 75 / 720)  # it turns at 75 Hz


def scan(
    world: World,
    stamp: float,
    start: Pose,
    velocity: complex,
    turn_rate: float,
    random: np.random.Generator,
    people: Points = _NOBODY,
    noise: tuple[float, float] = _OUTDOOR_NOISE,
    sweep: Sweep = LMS2XX,
) -> tuple[Scan, Ints]:
    """Return the scan of a moving scanner, and for each beam the pole that it hit, or -1."""
    (angles, tick), beams = sweep, len(sweep.angles)
    delays = tick * np.arange(beams)
    origins = (start.position + velocity * delays)[:, None]
    rays = np.exp(1j * (start.yaw + turn_rate * delays + angles))[:, None]

    near = np.flatnonzero(abs(world.poles - start.position) < MAX_RANGE + 1)
    to_poles = _to_circles((world.poles[near] - origins) / rays, POLE_DIAMETER / 2)
    to_people = _to_circles((people - origins) / rays, PERSON_RADIUS)
    first, second = ((world.faces[:, end] - origins) / rays for end in (0, 1))
    crossing = first.imag * second.imag < 0
    share = first.imag / np.where(crossing, first.imag - second.imag, 1.0)
    to_faces = np.where(crossing, first.real + share * (second.real - first.real), math.inf)

    distances = np.hstack([to_poles, to_faces, to_people, np.full((beams, 1), MAX_RANGE)])
    distances[distances <= 0] = math.inf
    hit, ranges = distances.argmin(1), distances.min(1)
    poles = np.concatenate([near, np.full(len(world.faces) + len(people) + 1, -1)])[hit]

    ends = origins + rays * ranges[:, None]
    on_spot = abs(ends - world.spots) <= world.spot_widths / 2
    bright = (poles >= 0) | (on_spot & ((-rays / world.spot_normals).real > _SPOT_CONE)).any(1)
    paintwork = np.diff(world.faces).ravel() * world.shiny
    along = np.concatenate([0 * near, paintwork, 0 * people, [0]])[hit]
    square_on = abs((along / rays[:, 0]).imag) > _FLASH_CONE * abs(along)
    bright |= square_on & (random.random(beams) < _FLASH_CHANCE)

    stddevs = noise[0] + (noise[1] - noise[0]) * (ranges / MAX_RANGE) ** 2
    noisy = np.where(ranges < MAX_RANGE, ranges + stddevs * random.normal(size=beams), math.inf)
    intensities = bright * random.integers(4, 8, beams).astype(float)
    step = float(angles[-1] - angles[0]) / (beams - 1)
    return (
        Scan(stamp, FRAME, float(angles[0]), step, noisy, intensities, tick, 0.0, MAX_RANGE),
        poles,
    )


def _to_circles(centres: Points, radius: float) -> Floats:
    """Return the range to each circle, for beams that run along the real axis."""
    inside = radius**2 - centres.imag**2
    return np.where(inside > 0, centres.real - np.sqrt(abs(inside)), math.inf)
