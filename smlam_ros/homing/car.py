"""The controller for a car-like base: curves along the roadmap, and a last one onto the goal."""

from __future__ import annotations

import cmath
import math
from collections.abc import Generator

import numpy as np

from ..geometry import Pose, pose_at
from .body import STOP, Command
from .guard import braking_speed
from .manoeuvre import SPACING, Curve, Ground, Search, Target
from .roadmap import GOAL_REACH
from .space import OCCUPIED
from .trip import TRIES, Controller, Trip, missed

NO_ROOM = "the space seen free leaves no room to manoeuvre"
_STAGES = (9.0, 7.0)  # m along the route at which a curve may end
_RENEWAL = 3.0  # m before that end, the next curve is sought
_BACKWARDS = 20.0  # m of extra cost for a curve that ends facing against the route
_RUN_INS = ((1.0, 0.0), (0.4, 4.0), (0.0, 10.0))  # turning radii of straight line, and their cost
_CONVERGENCE = 0.35  # turning radii of driving in which an error falls to 1/e
_OFF_COURSE = 0.5  # m from the curve at which it plans anew; less plans more often
_FRINGE = 0.2  # m around the body at the goal that it should have seen
_NEXT = 15  # waypoints searched for the nearest; more could skip a bend of the route


def steer(trip: Trip) -> Controller:
    yield from trip.halt()
    tries, direction = 0, 0.0
    while True:
        targets, last = _targets(trip)
        if last and not direction and trip.is_parked(trip.goal.step_to(trip.senses.pose)):
            return
        if last and not trip.scouted and not _is_goal_seen(trip):
            yield from _scout(trip, direction)
            direction, trip.scouted = 0.0, True
            continue
        curve = yield from _plan(trip, targets, direction)
        if curve is None:
            while True:  # until the trip is planned anew or given up
                yield NO_ROOM
        direction = yield from _follow(trip, curve, 0.0 if last else _RENEWAL)
        if last and not direction:
            error, tries = (yield from trip.look()), tries + 1
            if trip.is_parked(error):
                return
            if tries == TRIES:
                raise missed(error)


def _targets(trip: Trip) -> tuple[list[Target], bool]:
    """Drop the waypoints that are passed. Return where to head for, and if that is the goal."""
    here = trip.senses.pose.position
    points = np.array([waypoint.now().position for waypoint in trip.waypoints[: 3 * _NEXT]])
    passed = int(abs(points[:_NEXT] - here).argmin())
    del trip.waypoints[:passed]
    points = np.append(here, points[passed:])
    along = np.append(0, abs(np.diff(points)).cumsum())
    if along[-1] <= GOAL_REACH + 2 or len(trip.waypoints) == 1:
        radius = trip.settings.turning_radius
        ends = {(sign * run * radius, cost) for run, cost in _RUN_INS for sign in (1, -1)}
        return [Target(trip.goal, cost, run) for run, cost in sorted(ends)], True
    targets = []
    for stage in _STAGES:
        before, point, after = np.interp([stage - 1.5, stage, stage + 1.5], along, points)
        heading, cost = cmath.phase(after - before), 1.5 * (_STAGES[0] - stage)
        targets.append(Target(pose_at(point, heading), cost))
        targets.append(Target(pose_at(point, heading + math.pi), cost + _BACKWARDS))
    return targets, False


def _is_goal_seen(trip: Trip) -> bool:
    around = trip.settings.body.grown(_FRINGE).outline()
    verdicts, recent = trip.space.survey(trip.goal.to_parent(around), trip.senses.time)
    return bool((recent | (verdicts == OCCUPIED)).all())


def _scout(trip: Trip, direction: float) -> Controller:
    """Go and face the goal: a car that drove off from home has never seen what is around it.

    Where it cannot turn, it backs as near as the space that it has seen allows.
    """
    settings, goal = trip.settings, trip.goal
    distance = 2 * settings.turning_radius + settings.body_front
    away = trip.senses.pose.position - goal.position
    offsets = (cmath.rect(distance, goal.yaw), cmath.rect(distance, cmath.phase(away)), away)
    facing = [
        Target(pose_at(goal.position + offset, cmath.phase(-offset)), 2 * (abs(offset) - distance))
        for offset in offsets
        if abs(offset) > distance - SPACING
    ]
    short = goal.then(Pose(settings.body_front + settings.body_rear + 2 * _FRINGE))
    for targets in (facing, [Target(short)]):
        if curve := (yield from _plan(trip, targets, direction)):
            yield from _follow(trip, curve, 0.0)
            break
    yield from trip.halt()


def _plan(
    trip: Trip, targets: list[Target], direction: float
) -> Generator[Command | str, None, Curve | None]:
    """Plan while driving if one slice of the search is enough; otherwise stop, and plan there."""
    settings, here, there = trip.settings, trip.senses.pose.position, targets[0].pose.position
    half_size = abs(there - here) / 2 + 3 * settings.turning_radius + settings.body_front + 1
    ground = Ground(trip.space, (here + there) / 2, half_size, trip.senses.time)
    search = Search(ground, trip.senses.pose, settings).run(targets, direction)
    while True:
        try:
            next(search)
        except StopIteration as end:
            curve: Curve | None = end.value
            return curve
        if direction:
            yield from trip.halt()
            direction, search = 0.0, Search(ground, trip.senses.pose, settings).run(targets, 0.0)
        yield STOP


def _follow(trip: Trip, curve: Curve, spare: float) -> Generator[Command, None, float]:
    """Track the curve up to `spare` from its end. Return the direction; 0 if it is there."""
    settings, legs = trip.settings, curve.legs()
    trip.manoeuvre = [trip.senses.pose, *map(curve.pose, [*range(0, len(curve.points), 3), -1])]
    marker = min(trip.waypoints[:_NEXT], key=lambda w: abs(w.now().position - curve.points[-1]))
    marker = marker if spare else trip.waypoints[-1]
    planned_at = marker.now()  # the curve moves with this, when the map is corrected
    for leg in legs:
        index, direction = 0, float(leg.directions[0])
        to_go = np.append(abs(np.diff(leg.points))[::-1].cumsum()[::-1], 0)
        top = settings.speed if direction > 0 else settings.reverse_speed
        while True:
            pose = planned_at.then(marker.now().step_to(trip.senses.pose))
            index += int(abs(leg.points[index : index + 10] - pose.position).argmin())
            error = leg.pose(index).step_to(pose)
            left = to_go[index] - direction * error.x
            due = leg is legs[-1] and index > 2 and max(spare - 1, 0) < left < spare
            if due or abs(error.y) > _OFF_COURSE:
                return direction
            if left < 0.005:
                break
            speed = min(top, braking_speed(left, settings))
            lead = index + round(speed * settings.reaction_time / SPACING)
            curvature = _curvature(trip, leg, error, index, lead)
            speed = min(speed, settings.turn_rate / max(abs(curvature), 1e-6))
            yield Command(direction * speed, direction * speed * curvature)
        yield STOP
    return 0.0


def _curvature(trip: Trip, leg: Curve, error: Pose, index: int, lead: int) -> float:
    """Steer as the curve is about to, and close the error with critical damping."""
    radius = trip.settings.turning_radius
    length = max(_CONVERGENCE * radius, 1.5 * trip.settings.speed * trip.settings.reaction_time)
    askew = error.yaw - error.x * leg.curvatures[index]
    feedback = error.y / length**2 + 2 * leg.directions[0] * askew / length
    return float(
        np.clip(leg.curvatures[index : lead + 2].mean() - feedback, -1 / radius, 1 / radius)
    )
