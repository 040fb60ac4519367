"""The linear system of one Gauss-Newton step, solved densely or sparsely by its size."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrs
from scipy.sparse.linalg import splu

from ..algebra import factor
from ..arrays import Floats, Ints, Points
from ..geometry import as_rows
from ..models.motion import COUNT

_DENSE = 350  # variables; a smaller system is solved faster as a dense one
# SuperLU holds Python's interpreter lock while it orders the variables, for about 4 ms in every
# thousand, and TF waits that long. So a larger system is ordered here, though a little less well.
_LARGE = 8_000
_LEVELS = 12  # times that the site is halved along each axis for that order
_DAMPING = 1e-8  # keeps a variable that nothing measures from making the system singular

Solver = Callable[[Floats], Floats]


class Block(NamedTuple):
    """Whitened measurements of one kind, each with the variables that it involves."""

    columns: Ints  # (n, k); a fixed variable gets the dummy column past the last
    jacobians: Floats  # (n, m, k)
    errors: Floats  # (n, m)


def normal_equations(
    blocks: list[Block], size: int, places: Callable[[], Points]
) -> tuple[Solver, Floats]:
    """Return a function that solves JᵀJ x = b, and the gradient Jᵀe.

    The calibration's variables come first. `places` says where each of the others lies on the site.
    """
    columns = np.concatenate([block.columns.ravel() for block in blocks])
    pulls = np.concatenate([(one.errors[:, None] @ one.jacobians).ravel() for one in blocks])
    gradient = np.bincount(columns, pulls, size + 1)[:size].astype(float, copy=False)
    if size <= _DENSE:
        return _dense(blocks, size), gradient
    if size <= _LARGE:
        return _sparse(blocks, size, ordered=False), gradient
    order = np.r_[:COUNT, COUNT + _dissection(blocks, places())]
    ranks = np.append(order.argsort(), size)
    blocks = [one._replace(columns=ranks[one.columns]) for one in blocks]
    solve = _sparse(blocks, size, ordered=True)
    return lambda wanted: solve(wanted[order])[ranks[:size]], gradient


def _dense(blocks: list[Block], size: int) -> Solver:
    wide = size + 1
    cells = [(one.columns[:, :, None] * wide + one.columns[:, None]).ravel() for one in blocks]
    products = [(one.jacobians.swapaxes(1, 2) @ one.jacobians).ravel() for one in blocks]
    sums = np.bincount(np.concatenate(cells), np.concatenate(products), wide * wide)
    matrix = sums.astype(float, copy=False)
    matrix[:: wide + 1] += _DAMPING
    lower = factor(matrix.reshape(wide, wide)[:size, :size])
    return lambda wanted: dpotrs(lower, wanted, 1)[0]


def _sparse(blocks: list[Block], size: int, ordered: bool) -> Solver:
    # The calibration touches every step. Its columns are solved apart, which keeps the rest sparse.
    by_values, by_others = _jacobians(blocks, size)
    border = by_others.T @ by_values
    inner = splu(
        by_others.T @ by_others + _DAMPING * sparse.identity(size - COUNT, format="csc"),
        "NATURAL" if ordered else "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=4 if ordered else 1,  # wider panels pay only in a large factor
        panel_size=6 if ordered else 1,
        options={"SymmetricMode": True, "Equil": False},
    )
    coupling = inner.solve(border)
    corner = factor(by_values.T.dot(by_values) + _DAMPING * np.eye(COUNT) - border.T.dot(coupling))

    def solve(wanted: Floats) -> Floats:
        head = dpotrs(corner, wanted[:COUNT] - coupling.T.dot(wanted[COUNT:]), 1)[0]
        return np.concatenate([head, inner.solve(wanted[COUNT:]) - coupling.dot(head)])

    return solve


def _jacobians(blocks: list[Block], size: int) -> tuple[Floats, sparse.csr_matrix]:
    """Return J by the calibration, and J by the other variables.

    Slicing a large sparse matrix and `np.repeat` would both hold the interpreter lock for long.
    """
    entries = np.concatenate([block.jacobians.ravel() for block in blocks])
    spread = (np.broadcast_to(one.columns[:, None], one.jacobians.shape) for one in blocks)
    columns = np.concatenate([one.ravel() for one in spread])
    widths = [np.full(one.errors.size, one.columns.shape[1]) for one in blocks]
    ends = np.concatenate(widths).cumsum()
    values, by_values = np.flatnonzero(columns < COUNT), np.zeros((len(ends), COUNT))
    by_values[ends.searchsorted(values, "right"), columns[values]] = entries[values]
    others = np.flatnonzero((columns >= COUNT) & (columns < size))
    table = entries[others], columns[others] - COUNT, np.append(0, others.searchsorted(ends))
    return by_values, sparse.csr_matrix(table, (len(ends), size - COUNT))


def _dissection(blocks: list[Block], places: Points) -> Ints:
    """Return an order of elimination that keeps the factor sparse: George's nested dissection.

    The site is halved again and again. Where a measurement spans a cut, its variables on one side
    are eliminated after both halves.
    """
    offsets = as_rows(places - complex(places.real.min(), places.imag.min()))
    cells = (offsets * (2**_LEVELS - 1) / max(offsets.max(), 1.0)).astype(int)
    # In a Morton code, the highest bit in which two places differ is the first cut between them.
    bits = np.arange(_LEVELS)[:, None]
    codes = ((cells[:, None] >> bits & 1) << 2 * bits + (0, 1)).sum((1, 2))
    cuts = np.zeros(len(places), int)
    for block in blocks:
        columns = block.columns - COUNT
        placed = (columns >= 0) & (columns < len(places))
        own = codes.take(columns, mode="clip")
        first = np.take_along_axis(own, placed.argmax(1)[:, None], 1)
        np.maximum.at(cuts, columns[placed], (own ^ first)[placed])
    order: Ints = np.lexsort((codes, np.frexp(cuts)[1]))
    return order
