"""A few seconds of odometry, with its jumps taken out and its faults turned into uncertainty."""

from __future__ import annotations

import bisect
import cmath
import math
import statistics
from collections import deque
from typing import NamedTuple

from ..geometry import Pose, interpolate, pose_at

HISTORY = 5.0  # s kept for scans that arrive late
LONGEST_GAP = 0.5  # s; between readings that are farther apart, the motion is not steady
_OVERDUE = 2.5  # usual intervals between readings; a longer one is a gap
_BRISK = (1.0, 1.5)  # m/s and rad/s that a vehicle may reach as soon as a pause ends
_BRAKING = 4.0  # m/s² at which a vehicle stops, at most
_LONGEST_SWAY = 3.0  # s; over a longer interval, speeds stray no further from their mean
LEAD = 0.025  # s of a sweep's end that need not wait for odometry
_SPAN = 0.06  # s at least, over which the speed for that is taken
_PIECE, _MOST_PIECES = 0.03, 8  # s of a sweep that count as steady motion; shorter ones cost time
_MOST_SAMPLES = 5_000
_MAX_TURN_RATE = 8.0  # rad/s
_STAMP_JITTER = 0.03  # s by which two stamps may be closer than their readings were
_ACCELERATION = 1.0  # m/s², one standard deviation, while the odometry says nothing
_TURN_RATE = 0.3  # rad/s, likewise
_SMOOTHING = 0.1  # s
_CANNOT_STOP = 1.0  # m/s; no vehicle goes from this to rest at once
_REPEATS = 0.12  # s for which a driver may repeat a pose because its encoders are slower


class Motion(NamedTuple):
    """The base's step between two scans, as the odometry tells it."""

    step: Pose = Pose()
    duration: float = 0.0
    position_doubt: float = 0.0  # m, one standard deviation, from faults
    heading_doubt: float = 0.0  # rad
    lag_velocity: Pose = Pose()  # the mean speeds over the scanner's delay, at the step's end
    # The errors of interpolating slow odometry, in units of the accelerations' standard deviations.
    slack: float = 0.0  # of the step
    end_slack: float = 0.0  # of its end, relative to the readings around that
    skipped: float = 0.0  # s of the duration over which skipped scans have agreed with the wheels

    @property
    def interval(self) -> float:
        """The time since the scan before, in which the wheels may have gone wrong."""
        return self.duration - self.skipped

    def doubts(self) -> tuple[float, float, float]:
        return self.position_doubt, self.position_doubt, self.heading_doubt


class Sample(NamedTuple):
    stamp: float
    pose: Pose  # in a frame of its own that has no jumps
    position_doubt: float  # the sum of all doubts up to here
    heading_doubt: float
    raw: Pose = Pose()  # the reading as it came; not interpolated
    slack: float = 0.0  # the error of the interpolation, as in `Motion`
    sway: float = 0.0  # and that of its speeds


class Sweep(NamedTuple):
    """The base's motion around one scan, in its own frame."""

    stamped: Sample  # at the scan's stamp
    velocity: Pose  # the mean during the sweep
    bends: tuple[Pose, ...]  # what that mean misses, at times that divide the sweep evenly
    lag_velocity: Pose  # the mean between the first beam and a stamp that is late


class OdometryHistory:
    velocity = Pose()  # at the newest sample; it is kept only where the tracker is the odometry

    def __init__(
        self, max_speed: float, distance_scale: float = 1.0, turn_scale: float = 1.0
    ) -> None:
        self._max_speed, self._scales = max_speed, (distance_scale, turn_scale)
        self._ever_moved = False
        self._samples: list[Sample] = []
        self.raw = Pose()  # the newest reading as it came
        self._speed = 0.0  # smoothed
        self._intervals: deque[float] = deque(maxlen=5)  # s between the last readings
        self._standing = 0.0  # s for which one pose has been repeated
        self._frozen_speed = 0.0  # how fast the vehicle may go while the odometry repeats itself
        self.fault = ""  # of the newest reading

    @property
    def oldest(self) -> float:
        return self._samples[0].stamp if self._samples else math.inf

    @property
    def newest(self) -> float:
        return self._samples[-1].stamp if self._samples else -math.inf

    @property
    def frozen(self) -> bool:
        return self._frozen_speed > 0

    def add(self, stamp: float, reading: Pose, base: Pose) -> None:
        """Take a reading that is newer than all before it, and the base's pose in its frame."""
        raw = reading.then(base) if any(base) else reading
        if not self._samples:
            self._keep(Sample(stamp, raw, 0.0, 0.0, raw))
            return
        last = self._samples[-1]
        step = self._scaled(self.raw.step_to(raw), base)
        step, position, heading = self._judged(step, stamp - last.stamp, reading)
        self._intervals.append(stamp - last.stamp)
        doubts = last.position_doubt + position, last.heading_doubt + heading
        self._keep(Sample(stamp, last.pose.then(step), *doubts, raw))

    def _keep(self, sample: Sample) -> None:
        samples, self.raw = self._samples, sample.raw
        samples.append(sample)
        while len(samples) > 2 and (
            samples[1].stamp < sample.stamp - HISTORY or len(samples) > _MOST_SAMPLES
        ):
            del samples[0]

    def set_frozen(self, frozen: bool) -> None:
        """Take the landmarks' word on whether the vehicle moves while the odometry stands."""
        self._frozen_speed = max(self._frozen_speed, _CANNOT_STOP) if frozen else 0.0

    def at(self, stamp: float, horizon: float = math.inf) -> Sample:
        """Interpolate among the readings up to the first one from `horizon` on.

        Before them, return the first. Beyond them, go on at the last speed for at most LEAD.
        """
        samples = self._samples
        last = min(bisect.bisect_left(samples, (horizon,)), len(samples) - 1)
        after = bisect.bisect_left(samples, (stamp,), 0, last + 1)
        if after == 0 or last == 0:
            return samples[0]
        if after > last:
            end = samples[last]
            start = samples[max(bisect.bisect_left(samples, (end.stamp - _SPAN,)) - 1, 0)]
            ahead = min(stamp - end.stamp, LEAD) / max(end.stamp - start.stamp, _SPAN)
            return end._replace(stamp=stamp, pose=interpolate(start.pose, end.pose, 1 + ahead))
        start, end = samples[after - 1], samples[after]
        interval = end.stamp - start.stamp
        share, sway = (stamp - start.stamp) / interval, 0.0
        if interval > LONGEST_GAP and end.position_doubt == start.position_doubt:
            # Under random accelerations, the path between two known poses is a Brownian bridge.
            sway = math.sqrt(min(interval, _LONGEST_SWAY) / 3) * (start.pose != end.pose)
        return Sample(
            stamp,
            interpolate(start.pose, end.pose, share),
            start.position_doubt + share * (end.position_doubt - start.position_doubt),
            start.heading_doubt + share * (end.heading_doubt - start.heading_doubt),
            slack=sway * interval * share * (1 - share),
            sway=sway,
        )

    def since(self, stamp: float) -> list[Sample]:
        """Return the readings after a stamp."""
        return self._samples[bisect.bisect_right(self._samples, stamp, key=lambda one: one.stamp) :]

    def raw_at(self, stamp: float) -> Pose | None:
        """Interpolate the readings as they came. None where they do not cover the stamp."""
        after = bisect.bisect_left(self._samples, (stamp,))
        if not 0 < after < len(self._samples):
            return None
        start, end = self._samples[after - 1 : after + 1]
        if end.position_doubt > start.position_doubt:  # a jump, a gap or a freeze
            return end.raw if stamp == end.stamp else None
        return interpolate(start.raw, end.raw, (stamp - start.stamp) / (end.stamp - start.stamp))

    @property
    def first(self) -> Sample:
        return self._samples[0]

    @property
    def last(self) -> Sample:
        return self._samples[-1]

    def sweep(self, stamp: float, duration: float, delay: float = 0.0) -> Sweep:
        """Return the motion during a sweep that began this much before its stamp."""
        horizon = needed_for(stamp, duration)
        stamped = self.at(stamp, horizon)
        span = delay if abs(delay) > 1e-4 else 1e-4  # the speeds are needed as the delay leaves 0
        start = self.at(stamp - span, horizon).pose
        lag = _speeds(stamped.pose.step_to(start), -span)
        start = start if span == delay else stamped.pose
        if abs(duration) < 1e-4:
            return Sweep(stamped, Pose(), (), lag)
        count = min(math.ceil(abs(duration) / _PIECE), _MOST_PIECES)
        times = [duration * piece / count for piece in range(1, count + 1)]
        path = [start.step_to(self.at(stamp - delay + time, horizon).pose) for time in times]
        x, y, yaw = velocity = _speeds(path[-1], duration)
        bends = [
            Pose(pose.x - x * time, pose.y - y * time, pose.yaw - yaw * time)
            for pose, time in zip(path[:-1], times, strict=False)
        ]
        return Sweep(stamped, velocity, tuple(bends), lag)

    def _scaled(self, step: Pose, base: Pose) -> Pose:
        """Apply the scales where the odometry measures, which need not be at the base."""
        if self._scales == (1.0, 1.0):
            return step
        step = base.then(step).then(base.inverse())
        distance_scale, turn = self._scales[0], self._scales[1] * step.yaw
        chord = distance_scale * step.position * cmath.rect(1.0, (turn - step.yaw) / 2)
        return base.step_to(pose_at(chord, turn).then(base))

    def _judged(self, step: Pose, duration: float, reading: Pose) -> tuple[Pose, float, float]:
        """Return the step to believe, and how far to doubt its position and its heading."""
        distance, was_frozen = abs(step.position), self.frozen
        self.fault = ""
        if distance < 1e-9 and abs(step.yaw) < 1e-9:
            return self._judged_standstill(duration)
        elapsed = duration + min(self._standing, _REPEATS)  # since the pose last changed
        allowed = elapsed + _STAMP_JITTER
        self._standing, self._frozen_speed, self._ever_moved = 0.0, 0.0, True
        unseen = _ACCELERATION * duration**2 / 2
        too_fast = distance > self._max_speed * allowed or abs(step.yaw) > _MAX_TURN_RATE * allowed
        if too_fast or was_frozen:  # after a freeze, it may catch up on what the scans have told
            self.fault = _jump_cause(too_fast, reading)
            return Pose(), self._speed * allowed + unseen + 0.05, _TURN_RATE * allowed
        if duration > LONGEST_GAP and self._may_hide_motion(step, duration):
            self.fault = "the odometry stopped for a while"
            missing = abs(self._speed * duration - distance)  # it may have restarted as well
            return step, unseen + missing / 2, _TURN_RATE * duration / 2
        self._speed += (distance - self._speed * elapsed) / max(elapsed, _SMOOTHING)
        return step, 0.0, 0.0

    def _usual_interval(self) -> float:
        return statistics.median_low(self._intervals or [LONGEST_GAP])

    def _may_hide_motion(self, step: Pose, duration: float) -> bool:
        """Judge an interval by the distance that may have been driven in it, and not by the clock.

        A pause does no harm if its step is about a usual one, and leaves room to have stopped.
        """
        usual = self._usual_interval()
        if duration <= (overdue := _OVERDUE * usual):
            return False
        least = max(self._speed - _BRAKING * usual / 2, 0.0) ** 2 / (2 * _BRAKING)
        span = max(overdue, LONGEST_GAP)
        most = span * max(self._speed, _BRISK[0])
        return not (least <= abs(step.position) <= most and abs(step.yaw) <= span * _BRISK[1])

    def _judged_standstill(self, duration: float) -> tuple[Pose, float, float]:
        began, self._standing = self._standing <= _REPEATS, self._standing + duration
        if self._standing <= _REPEATS:
            return Pose(), 0.0, 0.0
        if began:
            duration = self._standing
            too_fast = self._speed > max(_CANNOT_STOP, _BRAKING * self._usual_interval())
            self._frozen_speed = max(self._frozen_speed, self._speed * too_fast)
            self._speed = 0.0
        if not self.frozen:
            return Pose(), 0.0, 0.0
        self.fault = "the odometry is frozen: it repeats one pose while the vehicle moves"
        if not self._ever_moved:
            self.fault += ", and has never moved. Its twist is not read, so it needs a pose"
        return Pose(), self._frozen_speed * duration, _TURN_RATE * duration


def _jump_cause(too_fast: bool, reading: Pose) -> str:
    if not too_fast:
        return "the odometry was frozen: it repeated one pose while the vehicle moved"
    if abs(reading.position) < 0.5:
        return "the odometry jumped to zero, as it does when its driver restarts"
    return "the odometry jumped: it moved faster than max_speed, or turned too fast to be true"


def _speeds(step: Pose, duration: float) -> Pose:
    return Pose(step.x / duration, step.y / duration, step.yaw / duration)


def needed_for(stamp: float, duration: float) -> float:
    """Return up to when a sweep needs odometry.

    Later readings are not used even if they are there, so the order of arrival changes nothing.
    """
    return stamp + max(duration, 0.0) - LEAD - 1e-6


def motion_between(start: Sample, end: Sample) -> Motion:
    duration = end.stamp - start.stamp
    return Motion(
        start.pose.step_to(end.pose),
        duration,
        min(max(end.position_doubt - start.position_doubt, 0.0), 1e3),
        min(max(end.heading_doubt - start.heading_doubt, 0.0), math.pi),
        slack=min(start.slack + end.slack, max(start.sway, end.sway) * duration),
        end_slack=end.slack,
    )
