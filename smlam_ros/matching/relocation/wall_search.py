"""The ways to lay some walls on others, with no pose to go by.

The turn is voted for by pairs of directions. For each likely turn, the shift is voted for by pairs
of points on walls that then face the same way. The best votes are refined by least squares.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from ...arrays import Floats, Ints, Points
from ...association.invariants import spans
from ...geometry import Pose, as_rows, pose_at
from ...jobs import Job
from ...sensing.detectors.segments import Segments

# Finer cells and more candidates miss fewer places, and cost time.
_CELL = 0.5  # m, of the votes and between the points that vote
_MOST_CELLS = 250_000  # a larger site gets coarser cells
_MOST_TURNS, _PEAKS, _MOST_REFINED = 24, 4, 12  # turns, shifts for each turn, and placements in all
_PARALLEL = 0.12  # rad between two walls that may be one
_TOLERANCES = (0.7, 0.35, 0.2, 0.12)  # m across a wall, in each round of refining
_SAME_PLACE = (0.6, 0.1)  # m and rad


class Overlay(NamedTuple):
    """One way to lay the seen walls on the known ones."""

    pose: Pose  # takes the seen walls there
    rows: Ints  # the seen walls that then lie on a known one
    columns: Ints  # the known wall for each of those
    length: float  # m of seen wall that lies on known walls
    weakest: float  # m of that length which constrain the translation in its weakest direction


def overlays(seen: Segments, known: Segments) -> Job[list[Overlay]]:
    """Return distinct overlays, the longest first. It pauses after each slice of the work."""
    ours, theirs = _points_along(seen), _points_along(known)
    centre, peaks = complex(ours[0].mean()), list[tuple[float, Pose]]()
    for turn in _turns(seen, known):
        peaks += _shifts(seen, ours, known, theirs, turn, centre)
        yield None
    found: list[Overlay] = []
    for _, pose in sorted(peaks, reverse=True)[:_MOST_REFINED]:
        found.append(_refined(seen, known, pose, centre))
        yield None
    distinct: list[Overlay] = []
    for overlay in sorted(found, key=lambda overlay: -overlay.length):
        if overlay.length and not any(_is_same(overlay, other, centre) for other in distinct):
            distinct.append(overlay)
    return distinct


def overlay_at(seen: Segments, known: Segments, pose: Pose, tolerance: float = 0.12) -> Overlay:
    """Return which seen walls lie on which known ones at this pose."""
    placed, back = seen.moved(pose), known.directions.conj()
    ends = (placed.ends()[:, :, None] - known.centroids) * back  # (n, 2, m)
    start, end = (ends[:, side].real.clip(*known.extents.T) for side in (0, 1))
    turns = placed.directions[:, None] * back
    aside = ends[:, 0].imag + ((start + end) / 2 - ends[:, 0].real) * turns.imag
    shared = (end - start) * ((abs(aside) <= tolerance) & (turns.real >= math.cos(_PARALLEL)))
    lengths = np.minimum(shared.sum(1), seen.lengths)
    rows = np.flatnonzero(lengths > 0.1)
    lengths = lengths[rows]
    weakest = weakest_hold(lengths, seen.directions[rows])
    columns = shared[rows].argmax(1) if len(rows) else rows
    return Overlay(pose, rows, columns, float(lengths.sum()), weakest)


def weakest_hold(lengths: Floats, directions: Points) -> float:
    """Return how many metres of these lines constrain a translation in its weakest direction."""
    return float(lengths.sum() - abs(lengths @ directions**2)) / 2


def _points_along(lines: Segments) -> tuple[Points, Ints]:
    """Return points about a cell apart on the lines, and the line of each."""
    counts = np.maximum(np.rint(lines.lengths / _CELL), 1).astype(int)
    owners, numbers = spans(0 * counts, counts)
    along = lines.extents[owners, 0] + (numbers + 0.5) * (lines.lengths / counts)[owners]
    return lines.centroids[owners] + lines.directions[owners] * along, owners


def _turns(seen: Segments, known: Segments) -> list[float]:
    degrees = np.rint(np.angle(known.directions / seen.directions[:, None], deg=True)).astype(int)
    weights = np.minimum(seen.lengths[:, None], known.lengths)
    votes = np.bincount(degrees.ravel() % 360, weights.ravel(), 360)
    votes = convolve1d(votes, [1, 2, 3, 2, 1], mode="wrap")
    angles = np.radians((np.arange(360) + 180) % 360 - 180)
    peak = (votes > np.roll(votes, 1)) & (votes >= np.roll(votes, -1)) & (votes > votes.max() / 10)
    turns: list[float] = angles[peak][(-votes[peak]).argsort()[:_MOST_TURNS]].tolist()
    return turns


def _shifts(
    seen: Segments,
    ours: tuple[Points, Ints],
    known: Segments,
    theirs: tuple[Points, Ints],
    turn: float,
    centre: complex,
) -> list[tuple[float, Pose]]:
    """Return the best shifts for a turn, with their votes.

    The walls along the main axis and those across it vote apart, and a shift needs both. Otherwise
    every place along a corridor would win.
    """
    rotation = cmath.rect(1.0, turn)
    alike = (seen.directions[:, None] * rotation / known.directions).real >= math.cos(_PARALLEL)
    first, second = np.nonzero(alike[ours[1]][:, theirs[1]])
    if not len(first):
        return []
    places = as_rows(theirs[0][second] - (ours[0][first] - centre) * rotation)
    low, size = places.min(0), np.ptp(places, axis=0)
    cell = max(_CELL, math.sqrt(size.prod() / _MOST_CELLS))
    width, height = (size / cell).astype(int) + 3
    axis = np.conj(seen.lengths @ seen.directions**2)
    across = ((seen.directions**2 * axis).real < 0)[ours[1][first]]
    x, y = ((places - low) / cell + 1).astype(int).T
    votes = np.bincount((across * width + x) * height + y, minlength=2 * width * height)
    votes = votes.reshape(2, width, height)
    votes = votes[:, 1:] + votes[:, :-1]  # a peak may straddle cells
    votes = votes[:, :, 1:] + votes[:, :, :-1]
    score: Floats = np.sqrt(votes[0] * votes[1]) + (votes[0] + votes[1]) * (votes.min(0) > 0) / 4
    peaks = []
    for _ in range(_PEAKS):
        column, row = divmod(int(score.argmax()), score.shape[1])
        if score[column, row]:
            place = complex(*low) + complex(column, row) * cell
            peaks.append((score.item(column, row), pose_at(place - centre * rotation, turn)))
            score[max(column - 2, 0) : column + 3, max(row - 2, 0) : row + 3] = 0
    return peaks


def _refined(seen: Segments, known: Segments, pose: Pose, centre: complex) -> Overlay:
    middle = pose.to_parent(centre)
    reach = float(abs(seen.ends() - centre).max()) + 2 * _TOLERANCES[0]
    middles = known.ends().mean(1)
    near = np.flatnonzero(abs(middles - middle) <= reach + known.lengths / 2)
    known = known.select(near)
    for tolerance in _TOLERANCES[:-1]:
        _, rows, columns, _, _ = overlay_at(seen, known, pose, tolerance)
        ends, back = pose.to_parent(seen.ends()[rows]), known.directions[columns, None].conj()
        aside = ((ends - known.centroids[columns, None]) * back).imag
        back = np.broadcast_to(back, ends.shape)
        jacobian = np.stack([back.imag, back.real, ((ends - middle) * back).real], -1).reshape(
            -1, 3
        )
        weights = (seen.lengths[rows, None] / (1 + (3 * aside / tolerance) ** 2)).ravel()
        information = (jacobian.T * weights) @ jacobian + 1e-3 * np.eye(3)
        x, y, turn = np.linalg.solve(information, -(weights * aside.ravel()) @ jacobian).tolist()
        shift = complex(x, y) + middle * (1 - cmath.rect(1.0, turn))
        pose = pose_at(shift, turn).then(pose)
    overlay = overlay_at(seen, known, pose, _TOLERANCES[-1])
    return overlay._replace(columns=near[overlay.columns])


def _is_same(first: Overlay, second: Overlay, centre: complex) -> bool:
    gap = abs(first.pose.to_parent(centre) - second.pose.to_parent(centre))
    return gap < _SAME_PLACE[0] and abs(first.pose.step_to(second.pose).yaw) < _SAME_PLACE[1]
