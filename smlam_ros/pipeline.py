"""Inputs in, estimates out. The node, bag replay and the simulator all drive this one object."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .association.correspondence import bound_covariance
from .errors import SmlamError
from .geometry import Array, Pose
from .localization.estimate import Estimate, State, carried
from .map.saved_map import SavedMap
from .mapping import cekf
from .mapping.confidence import ADRIFT, is_adrift
from .mapping.slam import Slam
from .sensing.inputs import Detections, Odometry, Scan, Transform, is_sound
from .sensing.ordering import InputQueue, Lookup, Ready
from .sensing.perception import Perception
from .sensing.shedding import LoadShedder
from .sensing.tally import Tally
from .sensing.view import View
from .settings import DESCRIPTIONS, Settings
from .walls.slam import WallSlam

_STALE = 1.0  # s of odometry without a scan until the pose counts as dead-reckoned
_RESUME = (10.0, 3.0)  # s and m of odometry that a restart may have missed
_PARKED = np.diag([0.1, 0.1, 0.02]) ** 2  # how far a vehicle is from where it was switched off


class Step(NamedTuple):
    """One scan's outcome."""

    estimate: Estimate
    view: View | None  # None for external detections
    seconds: float  # from detection to map update


class Now(NamedTuple):
    """The pose at the newest odometry."""

    stamp: float
    pose: Pose
    covariance: Array
    map_to_odom: Pose
    state: State
    reason: str


class Pipeline:
    """Add inputs as they come, then call `process`. Their order of arrival does not matter."""

    def __init__(
        self,
        settings: Settings,
        saved_map: SavedMap | None = None,
        *,
        _lookup: Lookup | None = None,
        _shedder: LoadShedder | None = None,
        _on_located: Callable[[float], None] | None = None,
    ) -> None:
        self.settings, self._shedder = settings, _shedder
        self._on_located = _on_located  # gets each sweep's end, as soon as `now` includes it
        self._untold: float | None = None
        self._telling = 0.0  # s that it last took, which are not the scan's
        self.tally = Tally()
        self.inputs = InputQueue(settings, self.tally, _lookup)
        self._perception = Perception(settings, self.tally)
        self._restarts = 0
        self.detections = 0  # in all scans so far
        self.sensor_position = 0j  # on the base
        self.start(saved_map or SavedMap(), settings.mode, settings.initial_pose)

    def start(self, saved_map: SavedMap, mode: str, pose: tuple[float, ...] = ()) -> None:
        """Begin anew on a map: at `pose`, or where it was saved, or else by searching it."""
        self.require_map(mode, self.usable_size(saved_map))
        self.mode = mode
        self.estimator = (WallSlam if self.settings.uses_walls else Slam)(self.settings, saved_map)
        self.estimator.set_mode(mode)
        self.estimator.on_located = self._located if self._on_located else None
        self.last: Estimate | None = None
        self._left_off: SavedMap | None = None
        start = Pose(*pose) if pose else saved_map.pose
        if not self.estimator.size:
            self.set_pose(start or Pose(), np.zeros((3, 3)))
        elif start is not None:
            self.set_pose(start, None if pose else _PARKED)
        self._left_off = saved_map if self.estimator.size and not pose else None

    def usable_size(self, saved_map: SavedMap) -> int:
        return saved_map.size if self.settings.uses_walls else len(saved_map.landmarks)

    def require_map(self, mode: str, landmarks: int) -> None:
        """Refuse a map of this size if the mode or the estimator cannot work with it."""
        if self.settings.estimator == "cekf" and landmarks > cekf.CAPACITY:
            raise SmlamError(
                f"the map has {landmarks} landmarks, and estimator cekf holds {cekf.CAPACITY}; "
                "use estimator gpf"
            )
        if mode == "localization" and landmarks < 2:
            raise SmlamError(
                f"mode localization needs a map of at least 2 landmarks, not {landmarks}; "
                "give one as map_file, or use mode slam"
            )

    def set_mode(self, mode: str) -> None:
        if mode not in DESCRIPTIONS["mode"].choices:
            raise SmlamError(f"mode must be slam or localization, not {mode!r}")
        if mode != self.mode:
            self.require_map(mode, self.estimator.size)
        self.estimator.set_mode(mode)
        self.mode = mode

    def set_pose(self, pose: Pose, covariance: Array | None = None) -> None:
        """Say where the base is now. Without a (3, 3) covariance, it is within the bounds."""
        if not is_sound(pose):
            raise SmlamError(
                "the pose holds NaN or a huge number, or its quaternion is no rotation"
            )
        if covariance is None:
            covariance = bound_covariance(self.settings.position_bound, self.settings.heading_bound)
        covariance = (covariance + covariance.T) / 2
        if not (abs(covariance) < 1e6).all() or np.linalg.eigvalsh(covariance)[0] < -1e-9:
            raise SmlamError("the pose's covariance holds NaN, is huge, or is not positive")
        if self.inputs.history.newest > -math.inf:
            pose = pose.then(self.inputs.motion_since_scan().step.inverse())
        self.estimator.set_pose(pose, covariance)
        if not self.estimator.size:  # in an empty map, any pose is right
            self.estimator.trust_pose()
        self.last = self._left_off = None

    def relocate(self) -> None:
        """Forget the pose and search the whole map."""
        if not self.estimator.searchable:
            hint = "; among walls alone, give a pose" * bool(self.estimator.size)
            raise SmlamError(f"the map has no landmarks to search{hint}")
        self.estimator.forget_pose()
        self.last = self._left_off = None

    def add(self, value: Scan | Detections | Odometry | Transform) -> bool:
        """Take one input. Say if it moved the odometry on, so that `now` has news."""
        if isinstance(value, Odometry):
            return self.inputs.add_odometry(value)
        if isinstance(value, Transform):
            return self.inputs.add_transform(value)
        if isinstance(value, Detections) != (self.settings.detector == "external"):
            raise SmlamError(
                f"detector {self.settings.detector!r} cannot use {type(value).__name__}"
            )
        self.inputs.add_scan(value)
        return False

    def process(self) -> list[Step]:
        """Work through the scans that odometry now brackets."""
        if self._restarts != self.inputs.restarts:
            self._restarts = self.inputs.restarts
            if self.estimator.searchable:
                self.relocate()
            elif self.estimator.size:
                self.set_pose(Pose(*self.settings.initial_pose))
            else:
                self.start(SavedMap(), self.mode, self.settings.initial_pose)
        if self._left_off and self.inputs.history.newest > -math.inf:
            self._resume(self._left_off)
        steps = []
        for ready in self.inputs.ready():
            if self._shedder and self._shedder.overloaded():
                self.tally.drop("shed_scans", "the computer is overloaded, so scans are skipped")
                continue
            if not self._shedder:  # offline, where the result must not depend on the clock
                self.estimator.backend.settle()
            steps.append(self._step(ready))
            if self._shedder:
                self._shedder.spend(steps[-1].seconds)
        return steps

    def now(self) -> Now | None:
        """Carry the last scan's pose on to the newest odometry. None while there is no pose."""
        last, history = self.last, self.inputs.history
        if last is None or last.pose is None or self._restarts != self.inputs.restarts:
            return None
        motion = self.inputs.motion_since_scan()
        pose, covariance = carried(last, motion, self.estimator.calibrated()[0], self.settings)
        state, reason = last.state, last.reason
        if state is State.TRACKING and (motion.position_doubt > 0 or motion.duration > _STALE):
            state, reason = State.DEAD_RECKONING, history.fault or "no scan has been used of late"
        if state is not State.LOST and is_adrift(covariance, self.settings):
            state, reason = State.LOST, ADRIFT
        return Now(history.newest, pose, covariance, self.inputs.map_to_odom(pose), state, reason)

    def snapshot(self) -> SavedMap:
        saved, now = self.estimator.snapshot(), self.now()
        if now and self.last and self.last.sure and now.state is not State.LOST:
            return saved._replace(pose=now.pose, odometry=(now.stamp, self.inputs.history.raw))
        return saved

    def blindness(self) -> str:
        """Return why no landmark has ever been detected, if none has."""
        return "" if self.detections else self._perception.why_blind()

    def _resume(self, saved: SavedMap) -> None:
        """Trust the saved pose if the odometry goes on from where it was."""
        history, self._left_off = self.inputs.history, None
        if saved.pose and saved.odometry:
            pause, step = history.newest - saved.odometry[0], saved.odometry[1].step_to(history.raw)
            if 0 <= pause <= _RESUME[0] and abs(step.position) <= _RESUME[1]:
                self.set_pose(saved.pose.then(step), _PARKED)
                self.estimator.trust_pose()

    def _step(self, ready: Ready) -> Step:
        started, estimator = time.perf_counter(), self.estimator
        sensed, motion = self._perception.sense(ready), self.inputs.motion_to(ready.odometry)
        self._untold = ready.sweep.stamp + (sensed.view.scan.duration if sensed.view else 0.0)
        self._located(last := estimator.update(ready.sweep.stamp, motion, sensed))
        self.sensor_position = sensed.origin
        self.detections += len(last.detections) + len(last.segments)
        if trouble := estimator.backend.trouble:
            self.tally.note("estimator", trouble)
        view = sensed.view and sensed.view.shifted(last.scanner_shift)
        return Step(last, view, time.perf_counter() - started - self._telling)

    def _located(self, estimate: Estimate) -> None:
        """Take a scan's pose. It may come twice: before the work on the map, and after."""
        self.last, sweep_end, self._untold = estimate, self._untold, None
        if sweep_end is None:
            return
        if (frozen := self.estimator.odometry_frozen) is not None:
            self.inputs.history.set_frozen(frozen)
        if self._on_located:
            started = time.perf_counter()
            self._on_located(sweep_end)
            self._telling = time.perf_counter() - started
