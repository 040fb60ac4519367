"""Every setting, defined once. ROS declarations, validation and the reference come from here."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

from .errors import SmlamError


class Description(NamedTuple):
    text: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()  # the meaning of each number of a list


def _setting(default: Any, text: str, *limits: float, **rest: tuple[str, ...]) -> Any:
    description = Description(text, (limits[0], limits[1]) if limits else None, **rest)
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class Settings:
    """The settings of one run. The defaults suit the Cycab of Pradalier's paper."""

    mode: str = _setting(
        "slam", "Build the map, or only localize on it.", choices=("slam", "localization")
    )
    detector: str = _setting(
        "reflector",
        "Find reflectors or tree trunks in `scan`, or take positions from `detections`.",
        choices=("reflector", "trunk", "external"),
    )
    estimator: str = _setting(
        "gpf", "The Geometric Projection Filter, or the compressed EKF.", choices=("gpf", "cekf")
    )
    matcher: str = _setting(
        "graph", "The correspondence graph, or joint compatibility.", choices=("graph", "jcbb")
    )

    range_stddev: float = _setting(0.065, "Noise of one beam's range, m.", 0.001, 1.0)
    bearing_stddev: float = _setting(0.003, "Noise of a detection's bearing, rad.", 0.0001, 0.2)
    min_range: float = _setting(0.3, "Nearer echoes are ignored, m.", 0.0, 10.0)
    max_range: float = _setting(30.0, "Farther echoes are ignored, m.", 0.5, 300.0)
    intensity_threshold: float = _setting(
        0.0, "A beam with a higher intensity is bright.", 0.0, 1e9
    )
    reflector_diameter: float = _setting(0.15, "Diameter of the poles, m.", 0.01, 1.0)
    free_standing: bool = _setting(
        True, "Reject a bright spot on a wider surface. Turn off for reflectors on walls."
    )
    laser_mount: tuple[float, ...] = _setting(
        (),
        "The sensor's pose on the base, m and rad. Empty: take it from TF.",
        parts=("x", "y", "z", "roll", "pitch", "yaw"),
    )

    odometry_position_stddev: float = _setting(
        0.02, "Position noise after driving 1 m, m.", 0.0001, 1.0
    )
    odometry_heading_stddev: float = _setting(
        0.007, "Heading noise after driving 1 m, rad.", 0.0001, 1.0
    )
    odometry_turn_stddev: float = _setting(
        0.02, "Heading noise after turning 1 rad, rad.", 0.0001, 1.0
    )
    max_speed: float = _setting(15.0, "Faster odometry counts as a jump, m/s.", 0.1, 100.0)

    position_bound: float = _setting(
        2.0, "How far off the pose may be and still be matched, m.", 0.1, 20.0
    )
    heading_bound: float = _setting(0.175, "The same for the heading, rad.", 0.01, 0.8)
    min_score: int = _setting(4, "Viewpoints that verify a landmark.", 2, 100)

    map_file: str = _setting("", "A `map.json` or a surveyed CSV to start from.")
    survey_stddev: float = _setting(0.01, "Error of a surveyed position, m.", 0.001, 1.0)
    initial_pose: tuple[float, ...] = _setting(
        (),
        "The base's first pose in the map, m and rad. Empty: the map's last saved pose.",
        parts=("x", "y", "yaw"),
    )
    save_file: str = _setting("", "Where the node saves the map. Empty: it saves nothing.")
    save_period: float = _setting(30.0, "Time between saves, s. 0: no periodic save.", 0.0, 86400.0)
    grid_resolution: float = _setting(0.1, "Cell size of the occupancy grid, m.", 0.01, 2.0)
    grid_period: float = _setting(2.0, "Time between grids on `map`, s. 0: no grid.", 0.0, 3600.0)

    map_frame: str = _setting("map", "The frame of the pose and the landmarks.")
    odom_frame: str = _setting("", "Empty: the odometry's frame, or `odom` for odometry from TF.")
    base_frame: str = _setting("", "Empty: the odometry's child frame.")
    transform_tolerance: float = _setting(0.1, "map→odom is post-dated by this, s.", 0.0, 10.0)
    tf_broadcast: bool = _setting(True, "Publish map→odom.")
    autostart: bool = _setting(True, "The node configures and activates itself.")

    def __post_init__(self) -> None:
        for one in fields(self):
            value = _checked(one.name, getattr(self, one.name), one.default)
            object.__setattr__(self, one.name, value)
        if self.min_range >= self.max_range:
            raise SmlamError(f"min_range {self.min_range} must be below max_range {self.max_range}")
        if self.map_frame in ("", self.odom_frame, self.base_frame):
            raise SmlamError("map_frame needs a name that is not odom_frame's or base_frame's")
        if self.save_file and not self.save_file.lower().endswith(".json"):
            raise SmlamError(f"save_file must end in .json, not {self.save_file!r}")

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Settings:
        """Make settings from names and values as a user typed them."""
        for name in values:
            if name not in DESCRIPTIONS:
                raise SmlamError(f"unknown parameter {name!r}{nearest(str(name), DESCRIPTIONS)}")
        return cls(**values)

    def values(self) -> dict[str, Any]:
        """Return what a ROS parameter file can hold. It cannot hold an empty list."""
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
            if value != ()
        }


DESCRIPTIONS: dict[str, Description] = {
    one.name: one.metadata["description"] for one in fields(Settings)
}


def is_ros_parameter(name: str) -> bool:
    """Say if ROS itself gives every node this parameter."""
    return name.split(".")[0] in ("use_sim_time", "qos_overrides", "start_type_description_service")


def nearest(word: str, valid: Any) -> str:
    close = difflib.get_close_matches(word.lower(), list(valid), 1, 0.4)
    return f"; did you mean {close[0]!r}?" if close else ""


def _checked(name: str, value: Any, default: Any) -> Any:
    description = DESCRIPTIONS[name]
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise SmlamError(f"{name} must be true or false, not {value!r}")
        return value
    if isinstance(default, str):
        if not isinstance(value, str):
            raise SmlamError(f"{name} must be text, not {value!r}")
        if description.choices and value not in description.choices:
            choices, hint = ", ".join(description.choices), nearest(value, description.choices)
            raise SmlamError(f"{name} must be one of {choices}, not {value!r}{hint}")
        return value.strip().lstrip("/") if name.endswith("_frame") else value
    if isinstance(default, tuple):
        listed = hasattr(value, "__len__") and not isinstance(value, str | Mapping)
        if not listed or len(value) not in (0, len(description.parts)):
            raise SmlamError(f"{name} must be [{', '.join(description.parts)}], not {value!r}")
        return tuple(_number(name, part, (-1e8, 1e8)) for part in value)
    assert description.limits is not None
    number = _number(name, value, description.limits)
    if isinstance(default, int) and not number.is_integer():
        raise SmlamError(f"{name} must be a whole number, not {value!r}")
    return type(default)(number)


def _number(name: str, value: Any, limits: tuple[float, float]) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        hint = "; write decimals with a point" if isinstance(value, str) and "," in value else ""
        raise SmlamError(f"{name} must be a number, not {value!r}{hint}")
    if not limits[0] <= value <= limits[1] or not math.isfinite(value):
        raise SmlamError(f"{name} must be from {limits[0]:g} to {limits[1]:g}, not {value!r}")
    return float(value)
