"""The array types. Comments give the shapes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Points = NDArray[np.complex128]  # x + iy, in metres
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def among(values: Ints, others: Ints) -> Bools:
    """Say which values are among the others. For short arrays, `np.isin` costs ten times more."""
    if len(values) * len(others) > 20_000:
        return np.isin(values, others)
    found: Bools = (values[:, None] == others).any(1)
    return found


def percentiles(values: NDArray[np.floating[Any]], ranks: tuple[int, ...]) -> Floats:
    """Return the nearest values to some percentiles, in a fifth of `np.percentile`'s time."""
    rows = [round(rank / 100 * (len(values) - 1)) for rank in ranks]
    return np.partition(values, rows)[rows].astype(float)
