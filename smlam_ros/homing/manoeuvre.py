"""Finds a car's way through the space seen free: hybrid A*, with a direct try from each node."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..arrays import Floats, Ints, Points
from ..geometry import Pose, pose_at
from .body import arc
from .settings import HomingSettings
from .space import FREE, GRAIN, OCCUPIED, Space

SPACING = 0.1  # m between the samples of a curve
_STEERING_RESERVE = 1.25  # times the turning radius, which leaves the tracker room to correct
_TRACKING_ERROR = 0.1  # m added to the margin, so that the guard seldom stops a planned curve
_SWING = 0.03  # m that a flank may swing out unseen; the guard allows more, for tracking errors
_REVERSE_COST = 4.0  # times the length: backwards it is slow, and drives by memory
_CUSP_COST = 2.0  # m of driving that a change of direction is worth
_GREED = 1.5  # weight of the cost to go; more finds a way sooner, but a longer one
_TRIED = 4  # direct ways from a node, the cheapest first
_SLICE, _MOST_NODES = 15, 1_500  # expanded between two commands, and in all
_HEADINGS = 24  # more finds ways through tighter places, and takes longer


class Piece(NamedTuple):
    length: float  # m; negative backwards
    curvature: float  # 1/m; positive with the wheels to the left


class Curve(NamedTuple):
    """Samples of arcs and lines, each with the motion that led to it."""

    points: Points
    yaws: Floats
    directions: Floats  # 1 or -1
    curvatures: Floats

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
    left_of_start, left_of_end = (1j * radius * np.exp(1j * pose.yaw) for pose in (start, end))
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
                    yield [piece for piece in pieces if abs(piece.length) > 1e-3]


def _turns(angle: float) -> tuple[float, ...]:
    """Return the short way round, and the long way if it is not much longer."""
    short = math.remainder(angle, math.tau)
    return (short, short - math.copysign(math.tau, short)) if abs(short) > 1.5 else (short,)


class Target(NamedTuple):
    pose: Pose
    cost: float = 0.0  # m; how much worse it is than the best
    run_in: float = 0.0  # m of straight line that end on it; negative backwards


class Ground:
    """The space around a place, as distances to echoes and to what was not seen free."""

    def __init__(self, space: Space, centre: complex, half_size: float, now: float) -> None:
        axis = np.arange(-half_size, half_size, GRAIN)
        self._corner = centre - half_size * (1 + 1j)
        verdicts, recent = space.survey(centre + axis[:, None] + 1j * axis, now)
        verdicts[[0, -1], :] = verdicts[:, [0, -1]] = OCCUPIED
        self.room: Floats = distance_transform_edt(verdicts != OCCUPIED, GRAIN)
        self.seen = verdicts == FREE  # at any time: driving forwards, it will see it again
        self.recent: Floats = distance_transform_edt(recent & self.seen, GRAIN)

    def cells(self, points: Points) -> tuple[Ints, Ints]:
        offsets, last = (points - self._corner) / GRAIN + (0.5 + 0.5j), len(self.room) - 1
        return offsets.real.astype(int).clip(0, last), offsets.imag.astype(int).clip(0, last)


class Search:
    def __init__(self, ground: Ground, start: Pose, settings: HomingSettings) -> None:
        self._ground, self._start, self._reverses = ground, start, settings.reverse_speed > 0
        self._radius = settings.turning_radius * _STEERING_RESERVE
        self._outline, self._nose = settings.body.outline(), settings.body_front
        self._half_width = settings.body_width / 2
        # If it starts too near an echo, it may go wherever it comes no nearer.
        room = ground.room[ground.cells(start.to_parent(self._outline))].min()
        self._room = max(min(settings.margin + _TRACKING_ERROR, room), GRAIN)

    def run(
        self, targets: Sequence[Target], direction: float
    ) -> Generator[None, None, Curve | None]:
        """Search in slices, yielding between them. `direction` is the vehicle's; 0 at rest."""
        targets = [target for target in targets if self._fits(target.pose, [Piece(1e-3, 0.0)])]
        stride, order = self._radius * math.tau / _HEADINGS * 1.5, itertools.count()
        queue: list[tuple[float, int, float, Pose, list[Piece]]] = [(0.0, 0, 0.0, self._start, [])]
        best: list[Piece] = []
        best_cost, visited = math.inf, set[tuple[float, ...]]()
        while targets and queue and queue[0][0] < best_cost and len(visited) < _MOST_NODES:
            _, _, cost, pose, pieces = heapq.heappop(queue)
            cell = (
                *np.round(np.divide(pose[:2], stride / 2)),
                round(pose.yaw / math.tau * _HEADINGS),
            )
            if cell in visited:
                continue
            visited.add(cell)
            if len(visited) % _SLICE == 0:
                if best:
                    break
                yield None
            heading = pieces[-1].length if pieces else direction
            for extra, way in self._ways(pose, targets, heading):
                if cost + extra < best_cost and self._fits(pose, way):
                    best, best_cost = pieces + way, cost + extra
            for length, side in itertools.product((stride, -stride), (0, 1, -1)):
                piece = Piece(length, side / self._radius)
                spent = cost + self._cost([piece], heading)
                if spent < best_cost and (end := self._fits(pose, [piece])):
                    to_go = min(abs(t.pose.position - end.position) + t.cost for t in targets)
                    entry = (spent + _GREED * to_go, next(order), spent, end, [*pieces, piece])
                    heapq.heappush(queue, entry)
        return traced(self._start, best) if best else None

    def _ways(
        self, pose: Pose, targets: Sequence[Target], heading: float
    ) -> list[tuple[float, list[Piece]]]:
        """Return the cheapest few direct ways to each target, obstacles aside."""
        found = []
        for target in targets:
            run_in = [Piece(target.run_in, 0.0)] if target.run_in else []
            gate = target.pose.then(Pose(-target.run_in))
            ways = [way + run_in for way in connections(pose, gate, self._radius)]
            found += sorted((self._cost(w, heading) + target.cost, w) for w in ways if w)[:_TRIED]
        return sorted(found)

    def _cost(self, pieces: list[Piece], heading: float) -> float:
        cost = 0.0
        for length, _ in pieces:
            backwards = _REVERSE_COST if self._reverses else math.inf
            cost += (length if length > 0 else -length * backwards) + _CUSP_COST * (
                length * heading < 0
            )
            heading = length
        return cost

    def _fits(self, start: Pose, pieces: list[Piece]) -> Pose | None:
        """Return the end, if the body keeps its room, and backs only into what was seen free."""
        curve, ground = traced(start, pieces), self._ground
        turns = np.exp(1j * curve.yaws)
        if not ground.seen[ground.cells(curve.points + turns * self._nose)].all():
            return None
        swept = curve.points[:, None] + turns[:, None] * self._outline
        x, y = ground.cells(swept)
        if ground.room[x, y].min() < self._room:
            return None
        # The space beside its start is out of view, so the flanks too go by memory there.
        local = self._start.from_parent(swept)
        beside = (local.real < self._nose) & (abs(local.imag) > self._half_width + _SWING)
        beside &= abs(curve.points - self._start.position)[:, None] < self._nose
        if (ground.recent[x[beside], y[beside]] < 1.5 * GRAIN).any():
            return None
        back = curve.directions < 0
        if back.any():
            trailing = self._outline.real < self._nose / 2
            if (ground.recent[x[back], y[back]] < np.where(trailing, 1.5 * GRAIN, GRAIN)).any():
                return None
        return curve.pose(-1)
