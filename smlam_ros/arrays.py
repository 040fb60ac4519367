"""The array types. Comments give the shapes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Points = NDArray[np.complex128]  # x + iy, in metres
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
