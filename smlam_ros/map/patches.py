"""A patch: what is known of the shape of a few landmarks, whatever their place in the map.

Maps of format versions 1 to 3 hold these in place of keyframes. It generalizes the
paper's segments and triangles. Each of its measurements is a weighted sum of
the landmarks' coordinates in the patch's own frame, so it is invariant as a length or an area is.
The measurements are whitened, which keeps the correlations that single lengths would lose.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf

from ..arrays import Floats, Points
from ..geometry import flat


class Patch(NamedTuple):
    ids: tuple[int, ...]  # n landmarks
    shape: Points  # (n,) complex about 0; the frame is the one that lays the landmarks on it best
    weights: Points  # (m, n) complex: the x and y weight of each landmark in each measurement
    values: Floats  # (m,) what was measured, each with a variance of 1

    def linearized(self, points: Points) -> tuple[Floats, Points]:
        """Return the (m,) residuals for landmarks at these points, and their complex Jacobian."""
        points = points - points.sum() / len(points)
        overlap = complex(np.vdot(self.shape, points)) or 1e-12
        weights = self.weights * (overlap / abs(overlap))
        sums = weights.conj().dot(points)
        turning = self.shape * (1j / overlap.conjugate())  # the gradient of the frame's angle
        return sums.real - self.values, weights + sums.imag[:, None] * turning


def merged(patches: Sequence[Patch], points: Sequence[Points]) -> Patch:
    """Return one patch equivalent to these, linearized at the current `points` of each."""
    parts = [patch.linearized(where) for patch, where in zip(patches, points, strict=True)]
    residuals = np.concatenate([residual for residual, _ in parts])
    ids = [key for patch in patches for key in patch.ids]
    places = dict(zip(ids, np.concatenate(points).tolist(), strict=True))
    columns = {key: column for column, key in enumerate(places)}
    jacobian, row = np.zeros((len(residuals), len(places)), complex), 0
    for patch, (_, part) in zip(patches, parts, strict=True):
        jacobian[row : row + len(part), [columns[key] for key in patch.ids]] = part
        row += len(part)
    return _compressed(
        _assembled(list(places), np.array(list(places.values())), jacobian, residuals)
    )


def without(patch: Patch, landmark: int) -> Patch | None:
    """Marginalize a landmark out. Return None if no constraint on the others is left."""
    if len(patch.ids) < 3:
        return None
    others = [index for index, key in enumerate(patch.ids) if key != landmark]
    axes, strengths, _ = np.linalg.svd(flat(patch.weights[:, [patch.ids.index(landmark)]]))
    blind = axes[:, int((strengths > 1e-9).sum()) :].T  # combinations that do not involve it
    if not len(blind):
        return None
    residuals = blind @ patch.linearized(patch.shape)[0]
    ids = [patch.ids[index] for index in others]
    return _assembled(ids, patch.shape[others], blind @ patch.weights[:, others], residuals)


def renamed(patch: Patch, old: int, new: int) -> Patch | None:
    ids = [new if key == old else key for key in patch.ids]
    if len(set(ids)) < 2:
        return None
    if len(set(ids)) == len(ids):
        return patch._replace(ids=tuple(ids))
    return _assembled(ids, patch.shape, patch.weights, patch.linearized(patch.shape)[0])


def _assembled(ids: Sequence[int], points: Points, weights: Points, residuals: Floats) -> Patch:
    """Make the patch with these residuals at these points. An id may come more than once."""
    points = points - points.sum() / len(points)
    values = flat(weights).dot(points.view(float)) - residuals
    unique = tuple(dict.fromkeys(ids))
    if len(unique) < len(ids):
        gather = np.equal.outer(ids, unique).astype(float)
        weights, points = weights @ gather, points @ gather / gather.sum(0)
        points = points - points.sum() / len(points)
    return Patch(unique, points, weights, values)


def _compressed(patch: Patch) -> Patch:
    """Keep no more measurements than there are coordinates, so that a patch stops growing."""
    size = 2 * len(patch.ids)
    if len(patch.values) <= size:
        return patch
    stacked = np.concatenate((flat(patch.weights), patch.values[:, None]), 1)
    triangle = np.triu(dgeqrf(stacked)[0][:size])
    return patch._replace(weights=triangle[:, :-1].copy().view(complex), values=triangle[:, -1])
