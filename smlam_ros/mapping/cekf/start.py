"""The filter that a map begins with, as a saved map holds no covariance."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from ...algebra import inverse
from ...arrays import Floats
from ...geometry import coordinates_of, flat, rigid_modes
from ...jobs import finish
from ...map.map import Map
from ...matching.spmap import HEAD
from ..projection import projecting
from .compressed_filter import CompressedFilter


def filter_of(world: Map, calibration: tuple[Floats, Floats], frozen: bool) -> CompressedFilter:
    """Return a filter of all the map's features. In a `frozen` one they are exact, and so stay.

    A wall has its error relative to its neighbours, and no correlations.
    """
    landmarks, walls, anchors = world.landmarks, world.walls, world.wall_anchors
    walls.references[:] = np.stack([walls.lines.centroids, walls.lines.directions], 1)
    order = landmarks.surveyed.argsort(kind="stable")
    ids = [*landmarks.ids[order].tolist(), *anchors, *walls.ids.tolist()]
    points = np.concatenate([landmarks.points[order], list(anchors.values()), 0j * walls.ids])
    covariance = block_diag(np.zeros((3, 3)), calibration[1], np.zeros((2 * len(ids),) * 2))
    if not frozen:
        end = HEAD + 2 * int((~landmarks.surveyed).sum())
        covariance[HEAD:end, HEAD:end] = _landmark_covariance(world, ids[: len(order)])
        rows = np.arange(len(covariance) - 2 * len(walls.ids), len(covariance))
        covariance[rows, rows] = walls.lines.variances.ravel()
    mean = np.concatenate([np.zeros(3), calibration[0], flat(points)])
    return CompressedFilter(HEAD, ids, mean, covariance)


def _landmark_covariance(world: Map, ids: list[int]) -> Floats:
    """Return what the patches imply for the landmarks that are not surveyed, which come first."""
    landmarks = world.landmarks
    rows, free = landmarks.rows(ids), int((~landmarks.surveyed).sum())
    points, own = landmarks.points[rows], landmarks.variances[rows[:free]].repeat(2)
    if not free or len(world.walls.ids):  # a pole must not be looser than the wall beside it
        return np.diag(own)
    patches = list(world.relative_database.patches.values())
    found = finish(projecting(patches, ids, points, free, {})).information
    information: Floats = found if isinstance(found, np.ndarray) else found.toarray()
    untied = information.diagonal() < 1e-3
    information += np.diag(np.where(untied, 1 / own, 1e-3))
    if free == len(ids) and len(held := [ids.index(key) for key in landmarks.homes]) >= 2:
        gauge = 1e3 * np.linalg.qr(rigid_modes(points[held] - points[held].mean()))[0]
        information[np.ix_(*[coordinates_of(held)] * 2)] += gauge @ gauge.T
    return inverse(information)
