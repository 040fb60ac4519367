"""The pipeline's health, with the likely cause of any trouble."""

from __future__ import annotations

import heapq
import math
import statistics
from collections import deque
from typing import NamedTuple

from .localization.estimate import State
from .pipeline import Pipeline, Step

_OVERDUE = 3.0  # usual intervals for which a source may be silent
_SILENCE = (1.0, 5.0)  # the least and the most seconds that this comes to
_PATIENCE = 20  # scans without a detection before that is reported


class Report(NamedTuple):
    state: State
    causes: list[str]  # the likeliest first
    figures: dict[str, str]


class Standing(NamedTuple):
    """How far the pose may be trusted now, which can be long after the last scan."""

    state: State
    quality: float = 0.0
    reason: str = ""
    stale: bool = True  # no recent scan could be used


class Health:
    def __init__(self, pipeline: Pipeline, topics: dict[str, str], now: float) -> None:
        """`topics` has the topic of each source that the tally counts. Times are steady."""
        self._pipeline, self._topics = pipeline, topics
        self._heard = dict.fromkeys(topics, (0, now))  # a count, and since when
        self._steps: deque[tuple[int, int, float, float]] = deque(maxlen=50)
        self.latencies: deque[float] = deque(maxlen=2_000)  # s from a sweep's end to its TF
        self._used = 0
        self._last_used = 0, -math.inf  # a count, and since when

    def add(self, step: Step) -> None:
        estimate, self._used = step.estimate, self._used + 1
        counts = len(estimate.detections), len(estimate.matches)
        self._steps.append((*counts, estimate.residual, step.seconds))

    def state(self, now: float) -> tuple[State, list[str]]:
        pipeline, silent = self._pipeline, {}
        for source, (count, since) in self._heard.items():
            if pipeline.tally.received[source] != count:
                self._heard[source] = pipeline.tally.received[source], now
            elif now - since > self._patience("odometry" if source == "odometry" else "scans"):
                verb = (
                    "has fallen silent" if count else "is silent; check its name and its publisher"
                )
                silent[source] = f"the topic {self._topics[source]} {verb}"
        latest = pipeline.now() or pipeline.last
        state, reason = (latest.state, latest.reason) if latest else (State.INITIALIZING, "")
        carried_by = {"odometry"} if pipeline.settings.has_wheels else self._topics.keys()
        if carried_by <= silent.keys() and state is not State.INITIALIZING:
            state = State.LOST  # the pose is stale
        return state, [*silent.values(), reason]

    def _patience(self, source: str) -> float:
        return min(max(_OVERDUE * self._pipeline.tally.period(source), _SILENCE[0]), _SILENCE[1])

    def quality(self, state: State) -> float:
        """Return the last scan's quality, unless the state has got worse since."""
        last = self._pipeline.last
        return last.quality if last and last.state is state else 0.0

    def standing(self, now: float) -> Standing:
        if self._used != self._last_used[0]:
            self._last_used = self._used, now
        state, causes = self.state(now)
        stale = now - self._last_used[1] > max(map(self._patience, ("scans", "odometry")))
        return Standing(state, self.quality(state), next(filter(None, causes), ""), stale)

    def report(self, now: float) -> Report:
        pipeline, tally = self._pipeline, self._pipeline.tally
        state, causes = self.state(now)
        troubles = list(tally.recent().values())
        if len(self._steps) >= _PATIENCE:
            troubles.append(pipeline.blindness())
        landmarks = {
            kind: len(places) for kind, places in pipeline.estimator.census.troubled().items()
        }
        troubles += [
            f"landmarks are {kind}: {landmarks[kind]}; the service save_report lists them"
            for kind in ("moved", "missing")
            if landmarks[kind]
        ]
        causes[-1:-1] = troubles
        figures = {
            "state": state.value,
            "quality": f"{self.quality(state):.2f}",
            "mode": pipeline.mode,
            "landmarks": str(pipeline.estimator.size),
            "scan_rate_hz": f"{tally.rate('scans'):.1f}",
            "odometry_rate_hz": f"{tally.rate('odometry'):.1f}",
        }
        if pipeline.last and pipeline.last.pose:
            figures["global_stddev_m"] = f"{pipeline.last.global_stddev:.3f}"
        if located := pipeline.estimator.last:
            for name in ("misfit", "unseen", "beams"):
                figures[f"evidence/{name}"] = f"{getattr(located.status.evidence, name):.1f}"
        if self._steps:
            seen, matched, residuals, seconds = zip(*self._steps, strict=True)
            figures |= {
                "reflectors_seen": f"{statistics.fmean(seen):.1f}",
                "reflectors_matched": f"{statistics.fmean(matched):.1f}",
                "residual_m": f"{statistics.fmean([r for r in residuals if r] or [0]):.3f}",
                "scan_ms_mean": f"{1e3 * statistics.fmean(seconds):.2f}",
                "scan_ms_max": f"{1e3 * max(seconds):.2f}",
            }
        if self.latencies:
            slowest = heapq.nlargest(len(self.latencies) // 100 + 1, self.latencies)
            figures["latency_ms_p99"] = f"{1e3 * slowest[-1]:.1f}"
        figures |= {f"landmarks/{kind}": str(count) for kind, count in landmarks.items()}
        figures["scans_used"] = str(self._used)
        figures |= {f"scan_matching/{kind}": str(count) for kind, count in tally.matching.items()}
        figures["dropped"] = str(tally.dropped.total())
        figures |= {f"dropped/{kind}": str(count) for kind, count in tally.dropped.items()}
        figures |= {
            f"calibration/{k}": f"{v:.4f}" for k, v in pipeline.estimator.calibration.items()
        }
        return Report(state, list(dict.fromkeys(filter(None, causes))), figures)
