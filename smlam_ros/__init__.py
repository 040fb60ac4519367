"""Landmark navigation for ROS 2.

The names in `__all__` are the public Python API. Every module is private, and may change.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import SmlamError
    from .files.map_file import load_map, save_map
    from .geometry import Pose
    from .localization.estimate import State
    from .pipeline import Pipeline
    from .sensing.inputs import Detections, Odometry, Scan, Transform
    from .settings import Settings

__version__ = "0.2.0"
__all__ = [
    "Detections",
    "Odometry",
    "Pipeline",
    "Pose",
    "Scan",
    "Settings",
    "SmlamError",
    "State",
    "Transform",
    "load_map",
    "save_map",
]


def __getattr__(name: str) -> Any:
    # Imported on demand, so that the executables can limit BLAS's threads before numpy loads.
    if name in __all__:
        for module in (".pipeline", ".files.map_file"):
            if hasattr(loaded := importlib.import_module(module, __name__), name):
                return getattr(loaded, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
