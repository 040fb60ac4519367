"""Every setting, defined once. ROS declarations, validation and the reference come from here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .errors import SmlamError
from .schema import MORE, Schema, setting

CALIBRATION = (
    "speed_scale",  # the share by which distances read short
    "turn_scale",  # the same for turns
    "steering_offset",  # rad of turn in each metre that reads as straight
    "travel_angle",  # rad between the heading and the direction of travel
    "turn_slip",  # m to the left in each rad of turn, when the base is not where the vehicle pivots
    "scanner_yaw",  # rad by which the sensor is turned beyond its stated mount
    "scanner_delay",  # s by which a scan is older than its stamp
)


@dataclass(frozen=True)
class Settings(Schema):
    """The settings of one run. The defaults suit the Cycab of Pradalier's paper."""

    mode: str = setting(
        "slam", "Build the map, or only localize on it.", choices=("slam", "localization")
    )
    detector: str | tuple[str, ...] = setting(
        "reflector",
        "Find reflectors, tree trunks or walls in `scan`, or take positions from `detections`. "
        "Walls combine with either of the first two, as in `[reflector, wall]`.",
        choices=("reflector", "trunk", "wall", "external"),
        several=True,
    )
    estimator: str = setting(
        "gpf",
        "`gpf` is the keyframe graph. `gpf_invariants` is Pradalier's filter of lengths and areas, "
        "and `cekf` is Guivant's compressed EKF.",
        choices=("gpf", "gpf_invariants", "cekf"),
    )
    matcher: str = setting(
        "graph", "The correspondence graph, or joint compatibility.", choices=("graph", "jcbb")
    )
    scan_matching: str = setting(
        "auto",
        "Match each scan to the last few, as a check on the wheels. `auto` leaves out the scans "
        "that would add little, and `always` uses every one.",
        choices=("auto", "always", "never"),
        by_name=True,
    )
    scan_topics: tuple[str, ...] = setting(
        ("scan",), "The topics of the scanners.", names=True, by_name=True
    )
    scan_type: str = setting(
        "auto",
        "What those topics carry. `auto`: whichever of the two their publishers send.",
        choices=("auto", "laser_scan", "point_cloud"),
        by_name=True,
    )
    cloud_band: tuple[float, ...] = setting(
        (-0.2, 1.0),
        "The heights above the scanner between which the points of a 3D cloud are used, m.",
        parts=("lowest", "highest"),
        by_name=True,
    )

    range_stddev: float = setting(0.065, "Noise of one beam's range, m.", 0.001, 1.0)
    range_ratio_stddev: float = setting(
        0.0,
        "Further noise of a detection's range, as a share of that range, as a camera has.",
        0.0,
        0.5,
        by_name=True,
    )
    bearing_stddev: float = setting(0.003, "Noise of a detection's bearing, rad.", 0.0001, 0.2)
    min_range: float = setting(0.3, "Nearer echoes are ignored, m.", 0.0, 10.0)
    max_range: float = setting(30.0, "Farther echoes are ignored, m.", 0.5, 300.0)
    intensity_threshold: float = setting(0.0, "A beam with a higher intensity is bright.", 0.0, 1e9)
    intensity_falloff: float = setting(
        0.0,
        "Beyond 1 m, the threshold is divided by the range to this power.",
        0.0,
        4.0,
        by_name=True,
    )
    reflector_diameter: float = setting(0.15, "Diameter of the poles, m.", 0.01, 1.0)
    reflector_shape: str = setting(
        "auto",
        "`auto`: tell each from the scans; with `free_standing`, all are cylinders.",
        choices=("auto", "cylinder", "flat"),
        by_name=True,
    )
    free_standing: bool = setting(
        True, "Reject a bright spot on a wider surface. Turn off for reflectors on walls."
    )
    laser_mount: tuple[float, ...] = setting(
        (),
        "The sensor's pose on the base, m and rad. Empty: take it from TF.",
        parts=("x", "y", "z", "roll", "pitch", "yaw"),
    )
    scan_x_offset: float = setting(
        0.0,
        "The sensor is this much farther ahead than its stated mount, m.",
        -20.0,
        20.0,
        by_name=True,
    )
    scan_y_offset: float = setting(
        0.0,
        "The sensor is this much farther left than its stated mount, m.",
        -20.0,
        20.0,
        by_name=True,
    )
    scan_yaw_offset: float = setting(
        0.0,
        "The sensor is turned this far to the left of its stated mount, rad.",
        -6.3,
        6.3,
        by_name=True,
    )
    scan_mirrored: bool = setting(False, "The sensor's angles run the wrong way.", by_name=True)
    range_is_depth: bool = setting(
        False,
        "The detector gives a landmark's depth along the camera's axis in place of its range.",
        by_name=True,
    )
    scan_time_offset: float = setting(
        0.0, "Added to the stamps of scans and detections, s.", -1.0, 1.0, by_name=True
    )
    scanner_frames: tuple[str, ...] = setting(
        (),
        "The scanners that have offsets of their own, which add to those above.",
        parts=("frame", MORE),
        names=True,
        by_name=True,
    )
    scanner_yaw_offsets: tuple[float, ...] = setting(
        (),
        "For each of those, as `scan_yaw_offset`, rad. Empty: 0.",
        parts=("yaw", MORE),
        by_name=True,
    )
    scanner_time_offsets: tuple[float, ...] = setting(
        (),
        "For each of those, as `scan_time_offset`, s. Empty: 0.",
        parts=("time", MORE),
        by_name=True,
    )
    odometry_time_offset: float = setting(
        0.0, "Added to the stamps of the odometry, s.", -1.0, 1.0, by_name=True
    )
    sweep_time: float = setting(
        0.0,
        "Time from a scan's first beam to its last, for scans whose time_increment is 0, s.",
        0.0,
        0.5,
        by_name=True,
    )
    beams_reversed: bool = setting(
        False, "A scan's last beam was measured first, at the stamp.", by_name=True
    )

    odometry: str = setting(
        "wheels",
        "`none`: the vehicle has no odometry, and its motion is taken from scans and landmarks.",
        choices=("wheels", "none"),
        by_name=True,
    )
    acceleration_stddev: float = setting(
        0.5,
        "With slow or no odometry: by how much the speed typically changes in 1 s, m/s.",
        0.01,
        10.0,
        by_name=True,
    )
    turn_acceleration_stddev: float = setting(
        0.5,
        "With slow or no odometry: by how much the rate of turn typically changes in 1 s, rad/s.",
        0.01,
        10.0,
        by_name=True,
    )
    odometry_distance_scale: float = setting(
        1.0,
        "Multiplies the odometry's distances. Negative: it has the wrong sign.",
        -100.0,
        100.0,
        by_name=True,
    )
    odometry_turn_scale: float = setting(
        1.0,
        "Multiplies the odometry's turns. Negative: they have the wrong sign.",
        -10.0,
        10.0,
        by_name=True,
    )
    odometry_position_stddev: float = setting(
        0.02, "Position noise after driving 1 m, m.", 0.0001, 1.0
    )
    odometry_heading_stddev: float = setting(
        0.007, "Heading noise after driving 1 m, rad.", 0.0001, 1.0
    )
    odometry_turn_stddev: float = setting(
        0.02, "Heading noise after turning 1 rad, rad.", 0.0001, 1.0
    )
    pinned_calibration: str | tuple[str, ...] = setting(
        "none",
        "The values of the calibration that are known to be 0, and so are not learnt.",
        choices=("none", *CALIBRATION),
        several=True,
        by_name=True,
    )
    max_speed: float = setting(15.0, "Faster odometry counts as a jump, m/s.", 0.1, 100.0)

    position_bound: float = setting(
        2.0, "How far off the position may be and still be matched, m.", 0.1, 20.0
    )
    heading_bound: float = setting(
        0.175, "How far off the heading may be and still be matched, rad.", 0.01, 0.8
    )
    min_score: int = setting(
        4,
        "From how many places, 15 cm apart, a thing must be seen before it enters the map.",
        2,
        100,
    )
    wall_structure: bool = setting(
        False, "Make walls that are nearly parallel or perpendicular exactly so."
    )

    map_file: str = setting("", "A `map.json` or a survey to start from.")
    survey_stddev: float = setting(0.01, "Error of a surveyed position, m.", 0.001, 1.0)
    initial_pose: tuple[float, ...] = setting(
        (),
        "The base's first pose in the map, m and rad. Empty: the pose that was saved with the map, "
        "or else the whole map is searched.",
        parts=("x", "y", "yaw"),
    )
    save_file: str = setting("", "Where the node saves the map. Empty: it saves nothing.")
    save_period: float = setting(30.0, "Time between saves, s. 0: no periodic save.", 0.0, 86400.0)
    grid_resolution: float = setting(0.1, "Cell size of the occupancy grid, m.", 0.01, 2.0)
    grid_period: float = setting(2.0, "Time between grids on `map`, s. 0: no grid.", 0.0, 3600.0)

    map_frame: str = setting("map", "The frame of the pose and the landmarks.")
    odom_frame: str = setting("", "Empty: the odometry's frame, or `odom` for odometry from TF.")
    base_frame: str = setting("", "Empty: the odometry's child frame.")
    transform_tolerance: float = setting(0.1, "map→odom is post-dated by this, s.", 0.0, 10.0)
    tf_broadcast: bool = setting(True, "Publish map→odom.")
    odom_tf_broadcast: str = setting(
        "auto",
        "Publish odom→base from the `odom` topic, and `laser_mount` if TF has no mount. `auto`: "
        "only while nobody else does.",
        choices=("auto", "always", "never"),
        by_name=True,
    )
    outline: tuple[float, ...] = setting(
        (),
        "The vehicle as RViz shows it, m from the base. Empty: a box that reaches to the scanner.",
        parts=("front", "rear", "width"),
        by_name=True,
    )
    view_width: float = setting(
        50.0,
        "The width of ground that RViz's camera shows, m. The markers are sized to suit.",
        2.0,
        2000.0,
        by_name=True,
    )
    autostart: bool = setting(True, "The node configures and activates itself.")

    survey_unit: str = setting(
        "auto",
        "The unit of a survey's positions. `auto`: what the file states, else metres.",
        choices=("auto", "m", "cm", "mm", "ft", "us_ft", "in"),
        by_name=True,
    )
    survey_columns: str = setting(
        "", "The columns of a survey that has no header, such as `PNEZD` or `PENZD`.", by_name=True
    )
    survey_axes: str = setting(
        "auto",
        "Which of a survey's X and Y is the map's x. `auto`: X, with a warning if Y stands first.",
        choices=("auto", "x_east", "y_east"),
        by_name=True,
    )

    def __post_init__(self) -> None:
        for name in ("scan_matching", "odom_tf_broadcast"):
            if isinstance(value := getattr(self, name), bool):  # YAML reads `on` and `off` so
                object.__setattr__(self, name, "always" if value else "never")
        super().__post_init__()
        if self.uses_walls and self.estimator == "gpf_invariants":
            raise SmlamError("estimator gpf_invariants maps only points; for walls, use gpf")
        if self.min_range >= self.max_range:
            raise SmlamError(f"min_range {self.min_range} must be below max_range {self.max_range}")
        if self.map_frame in ("", self.odom_frame, self.base_frame):
            raise SmlamError("map_frame needs a name that is not odom_frame's or base_frame's")
        if self.save_file and not self.save_file.lower().endswith(".json"):
            raise SmlamError(f"save_file must end in .json, not {self.save_file!r}")
        for name in ("odometry_distance_scale", "odometry_turn_scale"):
            if not getattr(self, name):
                raise SmlamError(f"{name} must not be 0; 1 leaves the odometry as it is")
        if self.outline and not (sum(self.outline[:2]) > 0 and self.outline[2] > 0):
            raise SmlamError(f"outline must have a length and a width, not {list(self.outline)}")
        if len(band := self.cloud_band) != 2 or band[0] >= band[1]:
            raise SmlamError(f"cloud_band must be a lower and a greater height, not {list(band)}")
        if self.laser_mount and len(self.scan_topics) > 1:
            raise SmlamError("laser_mount is one mount; with several scan_topics, put them on TF")
        self._check_detectors()
        check_scanner_offsets(self)

    @property
    def _detectors(self) -> tuple[str, ...]:
        return (self.detector,) if isinstance(self.detector, str) else self.detector

    @property
    def has_wheels(self) -> bool:
        return self.odometry != "none"

    @property
    def uses_walls(self) -> bool:
        return "wall" in self._detectors

    @property
    def point_detector(self) -> str:
        """The detector of point landmarks; empty if there are only walls."""
        return next((name for name in self._detectors if name != "wall"), "")

    def _check_detectors(self) -> None:
        if "external" in self._detectors and len(self._detectors) > 1:
            raise SmlamError("detector external reads no scans, so it combines with no other")
        if len(self._detectors) - self.uses_walls > 1:
            raise SmlamError(
                "detectors reflector and trunk would find each pole twice; use one of them"
            )
        if self.wall_structure and not self.uses_walls:
            raise SmlamError("wall_structure needs wall among the detectors")


def check_scanner_offsets(settings: Any) -> None:
    """Check the three lists that give each scanner its own offsets. Homing has them too."""
    frames = list(settings.scanner_frames)
    if len(set(frames)) < len(frames):
        raise SmlamError(f"scanner_frames names a frame twice: {frames}")
    for part in ("yaw", "time"):
        values = list(getattr(settings, name := f"scanner_{part}_offsets"))
        if len(values) not in (0, len(frames)):
            raise SmlamError(
                f"{name} {values} needs one number for each of scanner_frames {frames}"
            )
        low, high = DESCRIPTIONS[f"scan_{part}_offset"].limits or (0.0, 0.0)
        if not all(low <= value <= high for value in values):
            raise SmlamError(f"{name} must be from {low:g} to {high:g}, not {values}")


DESCRIPTIONS = Settings.descriptions()
