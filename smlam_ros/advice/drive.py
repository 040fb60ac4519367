"""The part of a recording that is tried, held in memory."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..arrays import Floats
from ..sensing.clouds import Cloud
from ..sensing.inputs import Detections, Odometry, Scan, Transform, fault_of
from ..sensing.odometry import Sample
from ..sensing.ordering import InputQueue, Ready
from ..sensing.tally import Tally
from ..settings import Settings

Input = Scan | Detections | Odometry | Transform

_MOST_SCANS = 1_200  # more tell the noise better, and make every trial run longer
_MOST_DETECTIONS = 4_000  # messages; they cost less, and tell less
_MOST_INPUTS = 200_000  # bounds the memory where TF is busy
_MOST_BEAMS = 4_000  # a denser scan is thinned, which bounds it too
_PERIOD = 0.07  # s between one scanner's sweeps, at least, so that the part is a long one
_LONGEST_REST = 10.0  # s; the sweeps of a longer standstill tell nothing new
_MOVED = (0.05, 0.05)  # m and rad that end a standstill
_SAME_VIEW = 0.15  # m; well above any scanner's noise
_SAMPLE = 300  # scans that are enough for statistics of their beams
_PAIRED = 0.9  # of the scans and of the readings
_LONGEST_TAIL = 1.0  # s of scans after the last odometry; as much as scan_time_offset can explain


class Drive:
    """Add a bag's inputs until it is `full`, and then `finish` it."""

    def __init__(self, settings: Settings) -> None:
        # The sweeps are kept as the driver sent them, since each trial run corrects them itself.
        raw = {f"scan_{part}_offset" for part in ("time", "x", "y", "yaw")}
        raw |= {"scan_mirrored", "beams_reversed", "sweep_time"}
        raw |= {"scanner_yaw_offsets", "scanner_time_offsets"}
        values = {name: value for name, value in settings.values().items() if name not in raw}
        self.tally, self._offset = Tally(), settings.scan_time_offset
        self.queue = InputQueue(Settings.from_values(values), self.tally)
        self.inputs: list[Input] = []  # for a pipeline
        self.sweeps: list[Ready] = []  # those among them, each with its mount
        self.odometry: list[Sample] = []  # without its jumps
        self._first_scans: list[Scan] = []  # even those that have no odometry
        self._last_kept: dict[str, Scan] = {}  # by frame
        self._resting: Sample | None = None  # where the vehicle last came to
        self._restarted = False

    @property
    def capacity(self) -> int:
        """How many sweeps it takes."""
        external = self.sweeps and isinstance(self.sweeps[0].sweep, Detections)
        return _MOST_DETECTIONS if external else _MOST_SCANS

    @property
    def full(self) -> bool:
        enough = len(self.sweeps) >= self.capacity or len(self.inputs) >= _MOST_INPUTS
        return enough or self._restarted

    def add(self, value: Input | Cloud) -> None:
        if isinstance(value, Cloud):
            self.queue.add_cloud(value)
        elif isinstance(value, Scan | Detections):
            self.queue.add_scan(value)
            if isinstance(value, Scan) and len(self._first_scans) < _SAMPLE and not fault_of(value):
                self._first_scans.append(_thinned(value))
        else:
            self.inputs.append(value)
            queue = self.queue
            if isinstance(value, Odometry):
                moved_on = queue.add_odometry(value)
            else:
                moved_on = queue.add_transform(value)
            if moved_on:  # several readings may have waited, as after a pause
                newest = self.odometry[-1].stamp if self.odometry else -math.inf
                for sample in queue.history.since(newest) or [queue.history.last]:
                    self._add_sample(sample)
        for ready in self.queue.ready():
            self._add_sweep(ready)

    def finish(self) -> None:
        abandon_rest(self.queue, self.tally)

    def take_path(self, path: Mapping[float, Sample]) -> None:
        """Let a trial run's path stand in for the odometry that the vehicle lacks."""
        found = ((ready, path.get(ready.sweep.stamp + self._offset)) for ready in self.sweeps)
        self.sweeps = [ready._replace(odometry=sample) for ready, sample in found if sample]

    def scans(self) -> list[Scan]:
        """Return an even sample. Its stride is odd, so that two scanners both get their turn."""
        scans = [ready.sweep for ready in self.sweeps if isinstance(ready.sweep, Scan)]
        return scans[:: len(scans) // _SAMPLE | 1] or self._first_scans

    def is_paired(self) -> bool:
        """Say if each scan comes with one odometry reading of the same stamp, as in many logs."""
        stamps, received = {sample.stamp for sample in self.odometry}, self.tally.received
        shared = sum(ready.sweep.stamp in stamps for ready in self.sweeps)
        return min(shared / len(self.sweeps), received["scans"] / received["odometry"]) > _PAIRED

    def travelled(self) -> tuple[Floats, Floats]:
        """Return the metres driven and the radians turned up to each sweep, without the jitter."""
        totals, anchor = np.zeros((2, len(self.sweeps))), None
        for index, ready in enumerate(self.sweeps):
            step = (anchor := anchor or ready.odometry.pose).step_to(ready.odometry.pose)
            if abs(step.position) > _MOVED[0] or abs(step.yaw) > _MOVED[1]:
                anchor, totals[:, index] = ready.odometry.pose, (abs(step.position), abs(step.yaw))
        return totals[0].cumsum(), totals[1].cumsum()

    def _add_sample(self, sample: Sample) -> None:
        if self.odometry and sample.stamp <= self.odometry[-1].stamp:
            self._restarted = True  # time has jumped back, so another drive begins here
            return
        self.odometry.append(sample)
        step = (self._resting or sample).pose.step_to(sample.pose)
        if not self._resting or abs(step.position) > _MOVED[0] or abs(step.yaw) > _MOVED[1]:
            self._resting = sample

    def _add_sweep(self, ready: Ready) -> None:
        sweep = ready.sweep
        rests = self._resting and sweep.stamp > self._resting.stamp + _LONGEST_REST
        if isinstance(sweep, Scan):
            sweep, last = _thinned(sweep), self._last_kept.get(sweep.frame)
            if last and (sweep.stamp < last.stamp + _PERIOD or (rests and _alike(last, sweep))):
                return
            self._last_kept[sweep.frame] = sweep
        elif rests:
            return
        self.inputs.append(sweep)
        self.sweeps.append(ready._replace(sweep=sweep))


def _alike(first: Scan, second: Scan) -> bool:
    """Say if two scans are from one place. Odometry that is frozen claims a rest too."""
    if len(first.ranges) != len(second.ranges):
        return True
    both = first.returns(0.0, math.inf) & second.returns(0.0, math.inf)
    changes = abs(first.ranges[both] - second.ranges[both])
    return not both.any() or bool(np.median(changes) < _SAME_VIEW)


def _thinned(scan: Scan) -> Scan:
    return scan.thinned(math.ceil(len(scan.ranges) / _MOST_BEAMS))


def abandon_rest(queue: InputQueue, tally: Tally) -> None:
    """Give up the scans that wait at a recording's end. That it ends on scans is no trouble."""
    ends_well = not tally.dropped["no_odometry"] and math.isfinite(queue.history.newest)
    queue.abandon()
    if ends_well and tally.dropped["no_odometry"] <= 2 + _LONGEST_TAIL * tally.rate("scans"):
        tally.causes.pop("no_odometry", None)
