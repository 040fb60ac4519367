"""The colours and the signs of the view. They suit a light background."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Floats, Points
from ...localization.estimate import State

Colour = tuple[float, float, float, float]

INK: Colour = (0.08, 0.08, 0.1, 1.0)
PAPER: Colour = (1.0, 1.0, 1.0, 1.0)
GREEN: Colour = (0.0, 0.55, 0.15, 1.0)
AMBER: Colour = (0.85, 0.45, 0.0, 1.0)
MAGENTA: Colour = (0.75, 0.0, 0.75, 1.0)
RED: Colour = (0.85, 0.0, 0.0, 1.0)
BLUE: Colour = (0.05, 0.3, 0.9, 1.0)
CYAN: Colour = (0.0, 0.6, 0.7, 1.0)
YELLOW: Colour = (1.0, 0.8, 0.0, 1.0)
VIOLET: Colour = (0.45, 0.2, 0.8, 1.0)

STATE_COLOURS = {
    State.TRACKING: GREEN,
    State.DEAD_RECKONING: AMBER,
    State.LOST: RED,
    State.INITIALIZING: BLUE,
}
MAGNIFIED = 20  # times; at their true size, the landmarks' ellipses would hide under them
_NINETY_FIVE = math.sqrt(5.991)  # standard deviations in the plane


def faint(colour: Colour, alpha: float) -> Colour:
    return (*colour[:3], alpha)


def closed(corners: Points) -> Points:
    """Return the ends of the lines around each polygon in the last axis."""
    return np.stack([corners, np.roll(corners, -1, -1)], -1).ravel()


def polygon(sides: int, turn: float = 0.0) -> Points:
    corners: Points = np.exp(1j * (turn + math.tau * np.arange(sides) / sides))
    return corners


def ellipses(centres: Points, covariances: Floats, sides: int = 16) -> Points:
    """Return the lines around the 95% ellipses of (n, 2, 2) covariances."""
    variances, axes = np.linalg.eigh(covariances)
    radii = _NINETY_FIVE * np.sqrt(variances.clip(0)) * (axes[:, 0] + 1j * axes[:, 1])
    circle = polygon(sides)
    return closed(centres[:, None] + radii[:, :1] * circle.real + radii[:, 1:] * circle.imag)


# By a landmark's status: its colour, the ends of the lines of its sign, and its name in the key.
SIGNS: dict[str, tuple[Colour, Points, str]] = {
    "hypothesized": (AMBER, 0.7 * closed(polygon(3, math.pi / 2)), "waiting"),
    "new": (BLUE, closed(polygon(4, math.pi / 4)), "new"),
    "moved": (MAGENTA, closed(polygon(4)), "moved"),
    "missing": (RED, 1.3 * polygon(4, math.pi / 4)[[0, 2, 1, 3]], "missing"),
}
