"""How a run of the estimator went, and whether its pose and its map can be relied on."""

from __future__ import annotations

import math
from collections import Counter

from ..geometry import Pose
from ..localization.estimate import State
from ..map.audit import BENT, DOUBLED, Flaw, flaws_of
from ..pipeline import Pipeline, Step

HOLDS_WELL = 0.75  # of a run must be `tracking`, for it to be ready
_MOST_LOST = 0.05
_START = 0.3  # m or rad from the first pose; wheels may creep while the vehicle stands there
_TOO_NOISY = 2.5  # times the stated standard deviations; the gates then turn true landmarks away
_MOST_PLACES = 4  # that a message lists
_FLAWS = {
    DOUBLED: "second visits disagree with the first, so the map looks doubled near {}. "
    "If the site has not changed meanwhile, a loop was missed or closed wrongly",
    BENT: "the path jumps in the map though the vehicle did not, so the map looks bent near {}",
}


class Run:
    """Give it every step, and then call `finish`."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.states: Counter[str] = Counter()  # of all scans
        self.reasons: Counter[str] = Counter()  # why it was not `tracking`, while under way
        self.flaws: list[Flaw] = []
        self._under_way: Counter[State] = Counter()
        self._quality = self._log_noise = self._by_features = 0.0  # their sums while under way
        self._wheels: Pose | None = None
        self._left_start = False
        pipeline.estimator.keep_path()

    def add(self, step: Step) -> None:
        """The shares leave out the standstills, which prove nothing, and the start."""
        estimate, pose = step.estimate, step.estimate.pose
        self.states[estimate.state.value] += 1
        before, self._wheels = self._wheels, self.pipeline.inputs.history.at(estimate.stamp).pose
        self._left_start |= pose is None or max(abs(pose.position), abs(pose.yaw)) > _START
        if self._left_start and before not in (None, self._wheels):
            self._under_way[estimate.state] += 1
            self._quality += estimate.quality
            if located := self.pipeline.estimator.last:
                self._log_noise += math.log(located.local_map.noise_factor) / 2
                self._by_features += located.status.by_features and estimate.state is State.TRACKING
            if estimate.state is not State.TRACKING:
                self.reasons[estimate.reason] += 1

    def finish(self) -> dict[float, Pose]:
        """Revise the whole map and audit it. Return the path in hindsight."""
        path = self.pipeline.estimator.finish()
        if self.pipeline.mode == "slam":
            self.flaws = flaws_of(self.pipeline.estimator.map)
        return path

    @property
    def tracking(self) -> float:
        """The share in which the detector's landmarks or walls held the pose."""
        return self._mean(self._by_features)

    @property
    def has_moved(self) -> bool:
        return bool(self._under_way)

    @property
    def lost(self) -> float:
        return self._mean(self._under_way[State.LOST])

    def summary(self) -> str:
        counts = zip(self.pipeline.estimator.map.views.counts, ("landmarks", "walls"), strict=True)
        found = ", ".join(f"{count} {kind}" for count, kind in counts if count) or "no landmarks"
        return f"tracking {self._held():.0%}, quality {self._mean(self._quality):.2f}, {found}"

    def faults(self) -> list[str]:
        """Return what speaks against relying on this run, the likeliest cause first."""
        found = []
        if (noise := math.exp(self._mean(self._log_noise))) > _TOO_NOISY:
            found.append(
                f"the detections scatter at least {noise:.1f} times as much as range_stddev and "
                "bearing_stddev say. `smlam check` measures both"
            )
        for kind, message in _FLAWS.items():
            places = [f"({round(p.real)}, {round(p.imag)})" for one, p in self.flaws if one == kind]
            if (more := len(places) - _MOST_PLACES) > 0:
                places[_MOST_PLACES:] = [f"and {more} more"]
            found += [message.format(", ".join(places))] * bool(places)
        if self._held() < HOLDS_WELL or self.lost > _MOST_LOST:
            reasons = "".join(f". Most often: {one}" for one, _ in self.reasons.most_common(1))
            found.append(
                f"landmarks held the pose in {self._held():.0%} of the drive, and it was lost in "
                f"{self.lost:.0%}{reasons}"
            )
        return found

    def _held(self) -> float:
        """Return the share that is `tracking`: of all scans, or of those under way if less."""
        share = self.states[State.TRACKING.value] / max(self.states.total(), 1)
        return min(share, self._mean(self._under_way[State.TRACKING])) if self._under_way else share

    def _mean(self, total: float) -> float:
        return total / max(self._under_way.total(), 1)
