"""A seeded car park: a route, reflector poles, parked cars and a wall."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Points
from ..geometry import pose_at

POLE_DIAMETER = 0.15
_POLES, _CARS = 14, 10
_HALF_SIZE = 26 + 18j  # of the car park, m
_CAR = 2.1 + 0.9j  # half the length and half the width


class World(NamedTuple):
    route: Points  # a closed line of points, about 0.1 m apart
    poles: Points
    faces: Points  # (n, 2): the ends of each flat surface
    shiny: Bools  # (n,): paintwork, which now and then flashes back
    spots: Points  # (m,) centres of plates and lamps, which lie on faces
    spot_normals: Points  # unit vectors
    spot_widths: Floats  # m


def car_park(seed: int) -> World:
    random = np.random.default_rng([seed, 0])
    route = _route(random)

    def place(clearances: list[tuple[Points, float]]) -> complex:
        while True:
            x, y = random.uniform(-0.85, 0.85, 2)
            point = complex(x * _HALF_SIZE.real, y * _HALF_SIZE.imag)
            if all((abs(others - point) >= gap).all() for others, gap in clearances):
                return point

    poles = cars = np.zeros(0, complex)
    for _ in range(_POLES):
        poles = np.append(poles, place([(route, 1.5), (poles, 4.0)]))
    faces, spots, normals, widths = [outline(_HALF_SIZE)], [], [], []
    for _ in range(_CARS):
        cars = np.append(cars, place([(route, 3.5), (poles, 3.2), (cars, 4.8)]))
        car = pose_at(cars[-1], random.uniform(0, math.tau))
        faces.append(car.to_parent(outline(_CAR)))
        for end in (1, -1):
            for side, width in ((0.0, 0.52), (0.6, 0.12), (-0.6, 0.12)):  # a plate and two lamps
                spots.append(car.to_parent(complex(end * _CAR.real, side)))
                normals.append(car.to_parent(complex(end)) - car.position)
                widths.append(width)
    shiny = np.arange(4 * len(faces)) >= 4
    return World(
        route, poles, np.concatenate(faces), shiny, *map(np.array, (spots, normals, widths))
    )


def open_field(route: Points, poles: Points) -> World:
    """Return a world of nothing but poles."""
    nothing = np.zeros(0, complex)
    return World(
        route, poles, np.zeros((0, 2), complex), np.zeros(0, bool), nothing, nothing, np.zeros(0)
    )


def _route(random: np.random.Generator) -> Points:
    """Return a bent oval or a figure of eight."""
    angles = np.linspace(0, math.tau, 1000, endpoint=False) + random.uniform(0, math.tau)
    length, width = random.uniform(14, 18), random.uniform(7, 10)
    if random.random() < 0.5:
        route = length * np.cos(angles) + 1j * width * np.sin(2 * angles)
    else:
        bend = 1 + 0.1 * np.sin(3 * angles + random.uniform(0, math.tau))
        route = (length * np.cos(angles) + 1j * width * np.sin(angles)) * bend
    return route[:: random.choice([1, -1])]


def nearest_on(faces: Points, points: Points) -> Points:
    """Return (..., n): for each point, the nearest point of each of the (n, 2) faces."""
    start, along = faces[:, 0], faces[:, 1] - faces[:, 0]
    nearest: Points = start + along * ((points[..., None] - start) / along).real.clip(0, 1)
    return nearest


def outline(half: complex) -> Points:
    """Return the (4, 2) faces of a rectangle about the origin, from one of its corners."""
    corners = np.array([half, -half.conjugate(), -half, half.conjugate()])
    return np.stack([corners, np.roll(corners, -1)], 1)
