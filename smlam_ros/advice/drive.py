"""The part of a recording that is tried, held in memory."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from ..sensing.inputs import Detections, Odometry, Scan, Transform, fault_of
from ..sensing.odometry import Sample
from ..sensing.ordering import InputQueue, Ready
from ..sensing.tally import Tally
from ..settings import Settings

Input = Scan | Detections | Odometry | Transform

MOST_SWEEPS = 1_200  # more tell the noise better, and make every trial run longer
_MOST_INPUTS = 200_000  # bounds the memory where TF is busy
_MOST_BEAMS = 4_000  # a denser scan is thinned, which bounds it too
_PERIOD = 0.07  # s between one scanner's sweeps, at least, so that the part is a long one
_LONGEST_REST = 10.0  # s; the sweeps of a longer standstill tell nothing new
_MOVED = (0.05, 0.05)  # m and rad that end a standstill
_SAMPLE = 300  # scans that are enough for statistics of their beams
_LONGEST_TAIL = 1.0  # s of scans after the last odometry; as much as scan_time_offset can explain


class Drive:
    """Add a bag's inputs until it is `full`, and then `finish` it."""

    def __init__(self, settings: Settings) -> None:
        # The sweeps are kept as the driver sent them, since each trial run corrects them itself.
        raw = ("scan_time_offset", "scan_yaw_offset", "scan_mirrored", "beams_reversed")
        values = {name: value for name, value in settings.values().items() if name not in raw}
        self.tally = Tally()
        self.queue = InputQueue(Settings.from_values(values), self.tally)
        self.inputs: list[Input] = []  # for a pipeline
        self.sweeps: list[Ready] = []  # those among them, each with its mount
        self.odometry: list[Sample] = []  # without its jumps
        self._first_scans: list[Scan] = []  # even those that have no odometry
        self._kept_at: dict[str, float] = {}
        self._resting: Sample | None = None  # where the vehicle last came to
        self._restarted = False

    @property
    def full(self) -> bool:
        enough = len(self.sweeps) >= MOST_SWEEPS or len(self.inputs) >= _MOST_INPUTS
        return enough or self._restarted

    def add(self, value: Input) -> None:
        if isinstance(value, Scan | Detections):
            self.queue.add_scan(value)
            if isinstance(value, Scan) and len(self._first_scans) < 30 and not fault_of(value):
                self._first_scans.append(value)
        else:
            self.inputs.append(value)
            queue = self.queue
            if isinstance(value, Odometry):
                moved_on = queue.add_odometry(value)
            else:
                moved_on = queue.add_transform(value)
            if moved_on:
                self._add_sample(queue.history.last)
        for ready in self.queue.ready():
            self._add_sweep(ready)

    def finish(self) -> None:
        abandon_rest(self.queue, self.tally)

    def scans(self) -> list[Scan]:
        """Return an even sample. Its stride is odd, so that two scanners both get their turn."""
        scans = [ready.sweep for ready in self.sweeps if isinstance(ready.sweep, Scan)]
        return scans[:: len(scans) // _SAMPLE | 1] or self._first_scans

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
        if self._resting and sweep.stamp > self._resting.stamp + _LONGEST_REST:
            return
        if isinstance(sweep, Scan):
            if sweep.stamp < self._kept_at.get(sweep.frame, -math.inf) + _PERIOD:
                return
            self._kept_at[sweep.frame] = sweep.stamp
            sweep = sweep.thinned(math.ceil(len(sweep.ranges) / _MOST_BEAMS))
        self.inputs.append(sweep)
        self.sweeps.append(ready._replace(sweep=sweep))


def abandon_rest(queue: InputQueue, tally: Tally) -> None:
    """Give up the scans that wait at a recording's end. That it ends on scans is no trouble."""
    ends_well = not tally.dropped["no_odometry"] and math.isfinite(queue.history.newest)
    queue.abandon()
    if ends_well and tally.dropped["no_odometry"] <= 2 + _LONGEST_TAIL * tally.rate("scans"):
        tally.causes.pop("no_odometry", None)
