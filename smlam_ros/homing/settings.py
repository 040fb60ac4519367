"""The homing node's settings."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import SmlamError
from ..schema import Schema, setting
from ..settings import Settings, check_scanner_offsets
from .body import Body


@dataclass(frozen=True)
class HomingSettings(Schema):
    """The defaults suit the simulated Cycab."""

    drive: bool = setting(False, "Drive on `cmd_vel`. Off: only publish the path.")
    stamped_cmd_vel: bool = setting(False, "`cmd_vel` is a `TwistStamped`, not a `Twist`.")
    obey_shared_goals: bool = setting(False, "Drive to a `goal_pose` that another node hears too.")
    base: str = setting(
        "car",
        "A `car` steers, and a `differential` base turns on the spot.",
        choices=("car", "differential"),
    )
    base_frame: str = setting("base_link", "The frame whose pose is on `pose`.")
    scan_topics: tuple[str, ...] = setting(("scan",), "The topics of the scanners.", names=True)
    laser_mount: tuple[float, ...] = setting(
        (),
        "The sensor's pose on the base, m and rad. Empty: take it from TF.",
        parts=("x", "y", "z", "roll", "pitch", "yaw"),
    )
    scan_x_offset: float = Settings.shared("scan_x_offset")
    scan_y_offset: float = Settings.shared("scan_y_offset")
    scan_yaw_offset: float = Settings.shared("scan_yaw_offset")
    scan_mirrored: bool = Settings.shared("scan_mirrored")
    scan_time_offset: float = Settings.shared("scan_time_offset")
    scanner_frames: tuple[str, ...] = Settings.shared("scanner_frames", by_name=True)
    scanner_yaw_offsets: tuple[float, ...] = Settings.shared("scanner_yaw_offsets", by_name=True)
    scanner_time_offsets: tuple[float, ...] = Settings.shared("scanner_time_offsets", by_name=True)
    sweep_time: float = Settings.shared("sweep_time")
    beams_reversed: bool = Settings.shared("beams_reversed")

    body_front: float = setting(1.5, "How far the body reaches ahead of the base, m.", 0.05, 5.0)
    body_rear: float = setting(0.4, "How far the body reaches behind the base, m.", 0.0, 5.0)
    body_width: float = setting(1.2, "The body's width, m.", 0.1, 3.0)
    corner_radius: float = setting(
        0.0, "The radius of the body's corners, m. Half its width makes it round.", 0.0, 1.5
    )
    turning_radius: float = setting(
        2.0, "The tightest radius that a car can drive, at its rear axle, m.", 0.2, 6.0
    )

    speed: float = setting(1.0, "Top speed forwards, m/s.", 0.05, 2.0)
    reverse_speed: float = setting(
        0.4, "A car's top speed backwards, m/s. 0: it never reverses.", 0.0, 1.0
    )
    turn_rate: float = setting(0.8, "Top turn rate, rad/s.", 0.1, 3.0)
    acceleration: float = setting(
        0.7, "A deceleration that the brakes are sure to reach, m/s².", 0.1, 5.0
    )
    reaction_time: float = setting(0.3, "The time from a scan until the brakes act, s.", 0.05, 2.0)
    margin: float = setting(0.25, "Room to keep around the body, m.", 0.05, 2.0)

    input_timeout: float = setting(0.5, "A pose or scan this old ends the trip, s.", 0.05, 5.0)
    free_space_timeout: float = setting(
        60.0, "Space out of view counts as free for this long, s.", 1.0, 3600.0
    )
    max_pose_jump: float = setting(0.5, "A larger jump of the pose ends the trip, m.", 0.05, 5.0)
    max_pose_stddev: float = setting(0.3, "It waits while the pose is less certain, m.", 0.01, 2.0)
    patience: float = setting(30.0, "Waiting this long ends the trip, s.", 1.0, 3600.0)

    position_tolerance: float = setting(
        0.05, "The vehicle has arrived once it is this near the goal, m.", 0.002, 1.0
    )
    heading_tolerance: float = setting(
        0.025, "How near its heading must be to the goal's, rad.", 0.005, 3.2
    )
    marker_spacing: float = setting(
        1.0, "The distance between two free-space markers, m.", 0.5, 3.0
    )
    home: tuple[float, ...] = setting(
        (),
        "The pose of home in the map, m and rad. Empty: the first pose that is received.",
        parts=("x", "y", "yaw"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if 2 * self.corner_radius > min(self.body_width, self.body_front + self.body_rear):
            raise SmlamError(
                f"corner_radius {self.corner_radius} is over half the body's width or length"
            )
        check_scanner_offsets(self)
        if not self.base_frame:
            raise SmlamError("base_frame needs a name, such as base_link")

    @property
    def body(self) -> Body:
        return Body(self.body_front, self.body_rear, self.body_width, self.corner_radius)
