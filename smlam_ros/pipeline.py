"""Inputs in, estimates out. The node, bag replay and the simulator all drive this one object."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats
from .association.correspondence import bound_covariance
from .errors import SmlamError
from .files.map_file import load_map
from .geometry import Pose
from .localization.estimate import Estimate, State, carried
from .localization.status import ADRIFT
from .map.saved_map import SavedMap
from .mapping.cekf import estimator as cekf
from .matching.hypotheses import is_adrift
from .models.motion import corrected, corrected_velocity
from .sensing.clouds import Cloud
from .sensing.inputs import Detections, Odometry, Scan, Transform, is_sound
from .sensing.ordering import InputQueue, Lookup, Ready
from .sensing.perception import Perception
from .sensing.shedding import LoadShedder
from .sensing.tally import Tally
from .sensing.view import Sensed, View
from .settings import DESCRIPTIONS, Settings
from .slam import Located, Slam
from .tracking.local_map import LocalMap
from .tracking.scanner_offsets import ScannerOffsets

_STALE = 1.0  # s of odometry without a scan until the pose counts as dead-reckoned
_RESUME = (10.0, 3.0)  # s and m of odometry that a restart may have missed
_PARKED = np.diag([0.1, 0.1, 0.02]) ** 2  # how far a vehicle is from where it was switched off
_IDLE_ESTIMATOR = (
    "estimator cekf has no effect in mode localization: it only keeps the map, and the pose is "
    "fitted to the map in the same way with every estimator"
)


class Step(NamedTuple):
    """One scan's outcome."""

    estimate: Estimate
    view: View | None  # None for external detections
    seconds: float  # from detection to map update


class Now(NamedTuple):
    """The pose at the newest odometry."""

    stamp: float
    pose: Pose
    covariance: Floats
    map_to_odom: Pose
    state: State
    reason: str


class _Pending(NamedTuple):
    """A scan between its pose and its work on the map."""

    located: Located
    view: View | None
    wheels: Pose  # the step that the odometry told
    sweep_end: float  # the stamp of its last beam
    seconds: float  # spent on it so far


class Pipeline:
    """Add inputs as they come, then call `process`. Their order of arrival does not matter."""

    def __init__(
        self,
        settings: Settings,
        saved_map: SavedMap | None = None,
        *,
        _lookup: Lookup | None = None,
        _shedder: LoadShedder | None = None,
    ) -> None:
        """Without a `saved_map`, it starts from the settings' `map_file`, or from an empty map."""
        self.settings, self._shedder = settings, _shedder
        self.tally = Tally()
        self.inputs = InputQueue(settings, self.tally, _lookup)
        self._perception = Perception(settings, self.tally)
        self.scanners, self._restarts = ScannerOffsets(settings), 0
        self._slip = Pose()  # what the scans add to the wheels' speeds
        self.detections = 0  # in all scans so far
        self.sensor_position = 0j  # on the base
        if saved_map is None and settings.map_file:
            saved_map = load_map(settings.map_file, settings=settings)
        self.start(saved_map or SavedMap(), settings.mode, settings.initial_pose)

    def start(self, saved_map: SavedMap, mode: str, pose: tuple[float, ...] = ()) -> None:
        """Begin anew on a map: at `pose`, or where it was saved, or else by searching it."""
        self.require_map(mode, self.usable_size(saved_map))
        self.mode = mode
        self.estimator = Slam(self.settings, saved_map)
        self.labels = {entry.id: entry.label for entry in saved_map.landmarks if entry.label}
        self._loaded_grid = saved_map.grid
        self.set_mode(mode)
        self.last: Estimate | None = None
        self._left_off: SavedMap | None = None
        start = Pose(*pose) if pose else saved_map.pose
        if not self.estimator.size:
            self.set_pose(start or Pose(), np.zeros((3, 3)))
        elif start is not None:
            self.set_pose(start, None if pose else _PARKED)
        else:
            self.estimator.prepare_search()
            self._settle()
        self._left_off = saved_map if self.estimator.size and not pose else None

    def usable_size(self, saved_map: SavedMap) -> int:
        """Return how many of a map's features the detectors can use. Refuse a map with none."""
        settings, points, walls = self.settings, len(saved_map.landmarks), len(saved_map.walls)
        if walls and not (points or settings.uses_walls):
            raise SmlamError(
                f"the map has {walls} walls and nothing else, and detector {settings.detector} "
                "finds no walls; add wall to detector"
            )
        if points and not (walls or settings.point_detector):
            raise SmlamError(
                f"the map has {points} poles or trunks and no wall, and detector wall finds none "
                "of those; add reflector or trunk to detector"
            )
        return points + walls * settings.uses_walls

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
        if mode != "slam" and self.settings.estimator == "cekf" and not self.settings.uses_walls:
            self.tally.note("estimator", _IDLE_ESTIMATOR)

    def set_pose(self, pose: Pose, covariance: Floats | None = None) -> None:
        """Say where the base is now. Without a (3, 3) covariance, it is within the bounds."""
        self._set_pose(pose, covariance, trusted=False)

    def _set_pose(self, pose: Pose, covariance: Floats | None, trusted: bool) -> None:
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
        # In an empty map, any pose is right.
        self.estimator.set_pose(pose, covariance, trusted or not self.estimator.size)
        self.last = self._left_off = None

    def relocate(self) -> None:
        """Forget the pose and search the whole map."""
        if not self.estimator.size:
            raise SmlamError("the map has no landmarks to search")
        self.estimator.forget_pose()
        self.last = self._left_off = None

    def add(self, value: Scan | Cloud | Detections | Odometry | Transform) -> bool:
        """Take one input. Say if it moved the odometry on, so that `now` has news."""
        if isinstance(value, Odometry):
            return self.inputs.add_odometry(value)
        if isinstance(value, Transform):
            return self.inputs.add_transform(value)
        if isinstance(value, Detections) != (self.settings.detector == "external"):
            raise SmlamError(
                f"detector {self.settings.detector!r} cannot use {type(value).__name__}"
            )
        if isinstance(value, Cloud):
            self.inputs.add_cloud(value)
        else:
            self.inputs.add_scan(value)
        return False

    def process(self) -> list[Step]:
        """Work through the scans that odometry now brackets."""
        steps = []
        while (located := self._locate_next()) is not None:
            steps.append(self._update_map(located))
        return steps

    def _locate_next(self) -> _Pending | None:
        """Find the pose at the next scan that is ready, so that `now` has it. None: there is none.

        `_update_map` must follow. The node publishes TF between the two.
        """
        if self._restarts != self.inputs.restarts:
            self._restarts = self.inputs.restarts
            if self.settings.point_detector and self.estimator.size:
                self.relocate()
            elif self.estimator.size:  # a search among walls takes some driving, so try the start
                self.set_pose(Pose(*self.settings.initial_pose))
            else:
                self.start(SavedMap(), self.mode, self.settings.initial_pose)
        if self._left_off and self.inputs.history.newest > -math.inf:
            self._resume(self._left_off)
        for ready in self.inputs.ready():
            if self._shedder and self._shedder.overloaded():
                self.tally.drop("shed_scans", "the computer is overloaded, so scans are skipped")
                continue
            self._settle()
            started, stamp = time.perf_counter(), ready.sweep.stamp
            ready = self.scanners.corrected(self._with_true_speeds(ready))
            hurried = bool(self._shedder and self._shedder.strained())
            sensed, wheels = self._perception.sense(ready), self.inputs.motion_to(ready.odometry)
            wheels = wheels._replace(lag_velocity=ready.lag_velocity)
            located = self.estimator.locate(stamp, sensed, wheels, hurried)
            if not located.carried:
                self._note_front_end(located.local_map, hurried)
            self._compare_scanners(ready, sensed)
            self.last, self.sensor_position = located.estimate, sensed.origin
            sweep_end = stamp + (sensed.view.scan.duration if sensed.view else 0.0)
            view = sensed.view if located.carried else located.local_map.view
            return _Pending(located, view, wheels.step, sweep_end, time.perf_counter() - started)
        return None

    def _settle(self) -> None:
        if not self._shedder:  # offline, where the result must not depend on the clock
            self.estimator.settle()

    def _with_true_speeds(self, ready: Ready) -> Ready:
        """Correct the wheels' speeds by the calibration, and by the slip that scans have shown."""
        values, speeds = self.estimator.calibrated()[0], []
        for told in (ready.velocity, ready.lag_velocity):
            speed = corrected_velocity(told, values) if any(told) else told
            speeds.append(Pose(*np.add(speed, self._slip).tolist()) if any(self._slip) else speed)
        return ready._replace(velocity=speeds[0], lag_velocity=speeds[1])

    def _note_front_end(self, local_map: LocalMap, hurried: bool) -> None:
        step, tally = local_map.travel, self.tally
        self._slip, self.inputs.delay = step.slip, self.estimator.calibrated()[0].item(-1)
        if step.velocity is not None:
            self.inputs.follow(local_map.stamp, step.step, step.velocity)
        if step.frozen is not None:
            self.inputs.history.set_frozen(step.frozen)
        if local_map.view and self.settings.scan_matching != "never":
            tally.matching["matched"] += step.matched
            tally.matching["overruled_wheels"] += step.overruled
            tally.matching["shed"] += hurried
        if trouble := local_map.setup_fault or local_map.setup_warning:
            tally.note("setup", trouble)

    def _compare_scanners(self, ready: Ready, sensed: Sensed) -> None:
        calibration = self.estimator.map.calibration
        pose = ready.odometry.pose if self.settings.has_wheels else self.inputs.history.raw
        self.scanners.learn(ready, sensed, pose, calibration.values)
        if warning := self.scanners.warning(calibration):
            advice = "The scans are corrected; fix the scanner, or run `smlam check` on a recording"
            self.tally.note("scanners", f"{warning}. {advice}")

    def _update_map(self, pending: _Pending) -> Step:
        started, view = time.perf_counter(), pending.view
        last = self.last = self.estimator.update_map(pending.located)
        self.detections += len(last.detections) + len(last.segments)
        if (shapes := self.estimator.shapes) and last.state is State.TRACKING:
            known = {row: shapes[key] for row, key in last.matches if key in shapes}
            self._perception.learn_shapes(known)
        if trouble := self.estimator.trouble:
            self.tally.note("estimator", trouble)
        if view and last.pose and view.shift != last.scanner_shift:
            view = view.shifted(last.scanner_shift)
        seconds = pending.seconds + time.perf_counter() - started
        if self._shedder:
            self._shedder.spend(seconds)
        return Step(last, view, seconds)

    def now(self) -> Now | None:
        """Carry the last scan's pose on to the newest odometry. None while there is no pose."""
        last, history = self.last, self.inputs.history
        if last is None or last.pose is None or self._restarts != self.inputs.restarts:
            return None
        motion = self.inputs.motion_since_scan()
        step = corrected(motion.step, self.estimator.calibrated()[0])
        pose, covariance = carried(last, motion, step, self.settings)
        state, reason = last.state, last.reason
        if state is State.TRACKING and (motion.position_doubt > 0 or motion.duration > _STALE):
            state, reason = State.DEAD_RECKONING, history.fault or "no recent scan could be used"
        if state is not State.LOST and is_adrift(covariance, self.settings):
            state, reason = State.LOST, ADRIFT
        return Now(history.newest, pose, covariance, self.inputs.map_to_odom(pose), state, reason)

    def snapshot(self) -> SavedMap:
        return self._snapshot_later()()

    def _snapshot_later(self) -> Callable[[], SavedMap]:
        """Copy what a snapshot needs. The rest takes long on a large map, and suits a thread."""
        make, labels, grid = self.estimator.snapshot(), self.labels, self._loaded_grid
        vehicle: dict[str, Any] = {}
        if (now := self.now()) and self.last and self.last.sure and now.state is not State.LOST:
            odometry = (now.stamp, self.inputs.history.raw) if self.settings.has_wheels else None
            vehicle = {"pose": now.pose, "odometry": odometry}

        def finish() -> SavedMap:
            saved = make()._replace(grid=grid, **vehicle)
            named = (one._replace(label=labels.get(one.id, "")) for one in saved.landmarks)
            return saved._replace(landmarks=tuple(named)) if labels else saved

        return finish

    def blindness(self) -> str:
        """Return why no landmark has ever been detected, if none has."""
        return "" if self.detections else self._perception.why_blind()

    def _resume(self, saved: SavedMap) -> None:
        """Trust the saved pose if the odometry goes on from where it was."""
        history, self._left_off = self.inputs.history, None
        if saved.pose and saved.odometry and self.settings.has_wheels:
            pause, step = history.newest - saved.odometry[0], saved.odometry[1].step_to(history.raw)
            if 0 <= pause <= _RESUME[0] and abs(step.position) <= _RESUME[1]:
                self.estimator.resume()
                self._set_pose(saved.pose.then(step), _PARKED, trusted=True)
