"""What is kept for each scanner, and the corrections that make whole, true sweeps of its scans."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ..arrays import Floats
from .inputs import Detections, Scan

MOST_SCANNERS = 16  # frames, which bounds the memory
_FINEST = 32_768  # beams; a denser scan is thinned, which bounds the work and loses under 0.01°
_WIDEST_PART = math.radians(100)  # a wider scan is a whole sweep, and never waits for another
_PART_JITTER = 0.05  # s by which a part's stamp may miss the end of the part before


class Corrections(Protocol):
    """The settings that make up for the faults of a driver or of a stated mount."""

    @property
    def scan_x_offset(self) -> float: ...
    @property
    def scan_y_offset(self) -> float: ...
    @property
    def scan_yaw_offset(self) -> float: ...
    @property
    def scan_time_offset(self) -> float: ...
    @property
    def scan_mirrored(self) -> bool: ...
    @property
    def sweep_time(self) -> float: ...
    @property
    def beams_reversed(self) -> bool: ...
    @property
    def scanner_frames(self) -> tuple[str, ...]: ...
    @property
    def scanner_yaw_offsets(self) -> tuple[float, ...]: ...
    @property
    def scanner_time_offsets(self) -> tuple[float, ...]: ...


def _own(offsets: tuple[float, ...], settings: Corrections, frame: str) -> float:
    """Return a scanner's entry in one of the lists that go with `scanner_frames`."""
    listed = offsets and frame in settings.scanner_frames
    return offsets[settings.scanner_frames.index(frame)] if listed else 0.0


def corrected(sweep: Scan | Detections, settings: Corrections) -> Scan | Detections:
    own = _own(settings.scanner_time_offsets, settings, sweep.frame)
    if offset := settings.scan_time_offset + own:
        sweep = sweep._replace(stamp=sweep.stamp + offset)
    if isinstance(sweep, Detections):
        return sweep._replace(points=sweep.points * (1, -1, 1)) if settings.scan_mirrored else sweep
    if settings.sweep_time and not sweep.time_increment:
        sweep = sweep._replace(time_increment=settings.sweep_time / max(len(sweep.ranges), 1))
    if settings.beams_reversed:
        sweep = sweep._replace(
            angle_min=sweep.angle_min + sweep.angle_increment * (len(sweep.ranges) - 1),
            angle_increment=-sweep.angle_increment,
            ranges=sweep.ranges[::-1],
            intensities=sweep.intensities[::-1],
        )
    if settings.scan_mirrored:
        sweep = sweep._replace(angle_min=-sweep.angle_min, angle_increment=-sweep.angle_increment)
    return sweep.thinned(math.ceil(len(sweep.ranges) / _FINEST))


def corrected_mount(mount: Floats, settings: Corrections, frame: str) -> Floats:
    """Return the (4, 4) mount, shifted, and turned on the spot about the base's vertical."""
    x, y, yaw = settings.scan_x_offset, settings.scan_y_offset, settings.scan_yaw_offset
    yaw += _own(settings.scanner_yaw_offsets, settings, frame)
    if not (x or y or yaw):
        return mount
    result = turned_mount(mount, yaw)
    result[:2, 3] += x, y
    return result


def turned_mount(mount: Floats, yaw: float) -> Floats:
    cos, sin, result = math.cos(yaw), math.sin(yaw), mount.copy()
    result[:2, :3] = np.array([[cos, -sin], [sin, cos]]) @ mount[:2, :3]
    return result


class Scanner:
    """The sweeps of one frame."""

    def __init__(self) -> None:
        self.newest, self.period = -math.inf, math.inf  # of its whole sweeps, s
        self.released = -math.inf  # the stamp of its last sweep that left the queue
        self.heard = (0, -math.inf)  # the count of all scans, and the odometry's time, back then
        self._parts: list[Scan] = []
        self._last_part: Scan | None = None
        self._beams = 0  # in the sweep so far
        self._sweep_beams = 0  # in the longest sweep that came in parts

    def take(self, sweep: Scan | Detections) -> list[Scan | Detections]:
        """Return the sweeps that this message completes."""
        sweeps: list[Scan | Detections] = [sweep]
        if isinstance(sweep, Scan) and abs(sweep.span) < _WIDEST_PART:
            sweeps = [*self._assembled(sweep)]
        for whole in sweeps:
            if whole.stamp > self.newest:
                self.period = whole.stamp - self.newest
            self.newest = whole.stamp
        return sweeps

    def is_due_before(self, stamp: float) -> bool:
        """Say if it owes a sweep up to this stamp. One that missed three is not waited for."""
        return 0.75 * self.period <= stamp - self.newest < 3 * self.period

    def _assembled(self, part: Scan) -> list[Scan]:
        """Join parts, which some drivers send, until they are as long as the sweeps before."""
        sweeps, turn = [], math.tau / abs(part.angle_increment)
        if self._last_part and _continues(self._last_part, part) and self._beams < turn - 1:
            self._beams += len(part.ranges)
            complete = self._beams >= self._sweep_beams
            self._sweep_beams = max(self._sweep_beams, self._beams)
        else:
            sweeps, self._parts = [_joined(self._parts)] if self._parts else [], []
            self._beams = len(part.ranges)
            complete = self._beams >= self._sweep_beams
        self._last_part = part
        self._parts.append(part)
        if complete or self._beams > _FINEST:
            sweeps.append(_joined(self._parts))
            self._parts = []
        return sweeps


def _continues(before: Scan, part: Scan) -> bool:
    step = before.angle_increment
    gap = math.remainder(part.angle_min - before.angle_min - before.span, math.tau)
    return (
        abs(gap) < abs(step) / 2
        and math.isclose(part.angle_increment, step, rel_tol=1e-3)
        and abs(part.stamp - before.stamp - before.duration) < _PART_JITTER
    )


def _joined(parts: list[Scan]) -> Scan:
    first = parts[0]
    if len(parts) == 1:
        return first
    ranges = np.concatenate([part.ranges for part in parts])
    by_stamps = (parts[-1].stamp - first.stamp) / (len(ranges) - len(parts[-1].ranges))
    return first._replace(
        ranges=ranges,
        intensities=np.concatenate([part.intensities for part in parts]),
        time_increment=first.time_increment or by_stamps,
    )
