"""A car's curves: arcs and straight lines, each forwards or backwards."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry import Array, Pose, pose_at
from .body import arc

SPACING = 0.1  # m between the samples of a curve


class Piece(NamedTuple):
    length: float  # m; negative backwards
    curvature: float  # 1/m; positive with the wheels to the left


class Curve(NamedTuple):
    """Samples, each with the motion that led to it."""

    points: Array
    yaws: Array
    directions: Array  # 1 or -1
    curvatures: Array

    def pose(self, index: int) -> Pose:
        return pose_at(self.points[index], float(self.yaws[index]))

    def legs(self) -> list[Curve]:
        """Split it wherever it changes direction."""
        cusps = np.flatnonzero(np.diff(self.directions)) + 1
        return list(map(Curve, *(np.split(part, cusps) for part in self)))


def traced(start: Pose, pieces: Sequence[Piece]) -> Curve:
    lengths, curvatures = np.array(pieces).T
    counts = np.ceil(abs(lengths) / SPACING).astype(int)
    steps, curvatures = (lengths / counts).repeat(counts), curvatures.repeat(counts)
    turns = steps * curvatures
    yaws = start.yaw + turns.cumsum()
    points = start.position + (arc(steps, turns) * np.exp(1j * (yaws - turns))).cumsum()
    return Curve(points, yaws, np.sign(steps), curvatures)


def connections(start: Pose, end: Pose, radius: float) -> Iterator[list[Piece]]:
    """Yield the ways of an arc, a line and an arc, in every mix of sides and directions."""
    left_of_start, left_of_end = (1j * radius * np.exp(1j * one.yaw) for one in (start, end))
    for first, last in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        between = complex(
            end.position + last * left_of_end - start.position - first * left_of_start
        )
        offset = (last - first) * radius  # of the second circle's centre from the first, sideways
        if abs(between) < abs(offset):
            continue
        length = math.sqrt(abs(between) ** 2 - offset**2)
        for line in (length, -length):
            heading = math.atan2(between.imag, between.real) - math.atan2(offset, line)
            for out in _turns(heading - start.yaw):
                for into in _turns(end.yaw - heading):
                    pieces = [
                        Piece(out * first * radius, first / radius),
                        Piece(line, 0.0),
                        Piece(into * last * radius, last / radius),
                    ]
                    yield [one for one in pieces if abs(one.length) > 1e-3]


def _turns(angle: float) -> tuple[float, ...]:
    """Return the short way round, and the long way if it is not much longer."""
    short = math.remainder(angle, math.tau)
    return (short, short - math.copysign(math.tau, short)) if abs(short) > 1.5 else (short,)
