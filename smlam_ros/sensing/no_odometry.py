"""What stands in for the odometry on a vehicle that has none: the tracker's own path."""

from __future__ import annotations

import math

from ..geometry import Pose
from ..settings import Settings
from .frames import FrameTree, Lookup
from .inputs import Odometry, Transform
from .odometry import OdometryHistory, Sample, Sweep
from .odometry_feed import JUMP_PROOF, STEP_BACK, OdometryFeed
from .tally import Tally


class TrackedPath(OdometryHistory):
    """It has one sample for each scan that has been used, and goes on at the last velocity."""

    @property
    def oldest(self) -> float:
        return -math.inf  # no scan is too early for it

    def follow(self, stamp: float, step: Pose, velocity: Pose) -> None:
        self.velocity, pose = velocity, self.raw.then(step)
        self._keep(Sample(stamp, pose, 0.0, 0.0, pose))

    def set_frozen(self, frozen: bool) -> None:
        """There are no wheels to freeze."""

    def sweep(self, stamp: float, duration: float, delay: float = 0.0) -> Sweep:
        seconds = stamp - self.newest if self._samples else 0.0
        pose = self.raw.then(Pose(*(speed * seconds for speed in self.velocity)))
        return Sweep(Sample(stamp, pose, 0.0, 0.0), self.velocity, (), self.velocity)


class ScanFeed(OdometryFeed):
    """The scans are the clock. If TF has an odom→base of another node, map→odom allows for it."""

    history: TrackedPath

    def __init__(self, settings: Settings, tally: Tally, lookup: Lookup) -> None:
        super().__init__(settings, tally, lookup)
        self.odom_frame = settings.odom_frame or "odom"
        self.base_frame = settings.base_frame or "base_link"

    def _start_over(self) -> None:
        super()._start_over()
        self.history = TrackedPath(self._settings.max_speed)

    @property
    def clock(self) -> float:
        return self._newest

    def add_sweep(self, stamp: float, duration: float) -> None:
        self._jumps = self._jumps + 1 if stamp < self._newest - STEP_BACK else 0
        if self._jumps >= JUMP_PROOF:
            self._jump_back()
        self._newest = max(self._newest, stamp + max(duration, 0.0))

    def follow(self, stamp: float, step: Pose, velocity: Pose) -> None:
        self.history.follow(stamp, step, velocity)
        self._compare_with_tf()

    def add_odometry(self, odometry: Odometry) -> bool:
        return False

    def add_transform(self, link: Transform, frames: FrameTree, sensor: str) -> bool:
        self._hold(link, frames, sensor)
        return False
