"""Settings of the whole process, which only the executables make."""

from __future__ import annotations

import gc
import os

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_YOUNG_OBJECTS = 10_000  # between two collections. A scan makes hundreds, and next to no cycles


def use_one_blas_thread() -> None:
    """Call before numpy loads. On small matrices threads only burn CPU; a user's count is kept."""
    if not any(name in os.environ for name in _VARIABLES):
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))


def freeze_imports() -> None:
    """Keep the garbage collector off all that is loaded so far. A full pass stalls a scan 40 ms."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
