"""The paper's controller, for a differential base. It never reverses."""

from __future__ import annotations

import cmath
import math

import numpy as np

from .body import Command
from .guard import UNSEEN, braking_speed
from .space import GRAIN
from .ties import Tied
from .trip import TRIES, Controller, Trip, missed

_PASSED = 0.15  # m from a marker; more cuts corners, and less makes it turn back for one
_AIMED, _ASTRAY = 0.05, 0.4  # rad off the bearing at which it sets off, and stops to turn again
_LEAST_TURN_RATE = 0.02  # rad/s, so that the end of a turn does not take for ever


def turn_and_go(trip: Trip) -> Controller:
    yield from trip.halt()
    yield from _pull_out(trip)
    while len(trip.waypoints) > 1:
        yield from _go(trip, trip.waypoints[0], trip.waypoints[1])
        del trip.waypoints[0]
    yield from _go(trip, trip.waypoints[0], None)

    # The paper's "small adjustments". Each is judged at the goal's heading, so that the pose is
    # measured against the same landmarks as the goal was, and their errors cancel.
    error = trip.goal.step_to(trip.senses.pose)
    for _ in range(TRIES):
        if abs(error.position) > trip.settings.position_tolerance:
            yield from _creep(trip, trip.goal.yaw + cmath.phase(-error.position))
        yield from _turn(trip, trip.goal.yaw, trip.settings.heading_tolerance / 2)
        error = yield from trip.look()
        if trip.is_parked(error):
            return
    raise missed(error)


def _pull_out(trip: Trip) -> Controller:
    """Drive ahead into space seen free, if a turn on the spot would sweep unseen space."""
    settings, start = trip.settings, trip.senses.pose.position
    radius = np.abs(settings.body.outline()).max()
    circle = radius * np.exp(1j * np.linspace(0, math.tau, 72))
    while trip.guard.remembered_objection(circle, 0.0) == UNSEEN:
        left = settings.body_front + radius + GRAIN - abs(trip.senses.pose.position - start)
        if left < 0.01:
            return
        yield Command(min(settings.speed, braking_speed(left, settings)))


def _go(trip: Trip, target: Tied, following: Tied | None) -> Controller:
    """Turn towards the target, then drive there, correcting as the pose is corrected."""
    while abs(way := trip.senses.pose.from_parent(target.now().position)) > _PASSED:
        if abs(cmath.phase(way)) > _ASTRAY:
            yield from _turn(trip, trip.senses.pose.yaw + cmath.phase(way), _AIMED)
            continue
        room = abs(way)
        if following:
            onward = trip.senses.pose.from_parent(following.now().position) - way
            room += abs(onward) if abs(cmath.phase(onward)) < _ASTRAY else -_PASSED / 2
        speed = min(trip.settings.speed, braking_speed(room, trip.settings))
        yield Command(speed, _turn_rate(trip, cmath.phase(way)))


def _creep(trip: Trip, heading: float) -> Controller:
    """Drive on a fixed heading until abreast of the goal. So near, its bearing is mostly noise."""
    yield from _turn(trip, heading, _AIMED)
    while (ahead := trip.senses.pose.from_parent(trip.goal.position).real) > 1e-3:
        astray = math.remainder(heading - trip.senses.pose.yaw, math.tau)
        speed = min(trip.settings.speed, braking_speed(ahead, trip.settings))
        yield Command(speed, _turn_rate(trip, astray))


def _turn(trip: Trip, heading: float, tolerance: float) -> Controller:
    while abs(left := math.remainder(heading - trip.senses.pose.yaw, math.tau)) > tolerance:
        yield Command(0.0, _turn_rate(trip, left) + math.copysign(_LEAST_TURN_RATE, left))


def _turn_rate(trip: Trip, angle: float) -> float:
    return math.copysign(
        min(abs(angle) / (1.5 * trip.settings.reaction_time), trip.settings.turn_rate), angle
    )
