"""From a scan to what the estimator learns from it, with the detector that the settings choose."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping

from ..geometry import Pose
from ..settings import Settings
from .detectors.reflectors import ALL_DARK, ReflectorDetector
from .detectors.segments import extract_segments, no_segments
from .detectors.trunks import TrunkDetector
from .inputs import Scan
from .observations import Detector, ExternalDetector, Findings, Placing, in_base_frame
from .ordering import Ready
from .tally import Tally
from .view import Sensed, View, ZeroRanges

_DETECTORS: dict[str, Callable[[Settings], Detector]] = {
    "reflector": ReflectorDetector,
    "trunk": TrunkDetector,
    "external": ExternalDetector,
}
# A scan with no time_increment or sweep_time cannot be de-skewed. Its beams are taken to scatter in
# time like a sweep of 40 ms. Otherwise the poles in a merged scan seem to move in a fast turn.
_UNTIMED_STDDEV = 0.012  # s
_NOTHING_FOUND = {
    "reflector": "no pole is in view: nothing of about reflector_diameter is brighter than "
    "intensity_threshold. `smlam check` finds the detector and its settings",
    "trunk": "no trunk is in view: nothing round and narrow stands clear of the rest",
    "external": "no detection lies between min_range and max_range",
    "": "no wall is in view: nothing between min_range and max_range is long and straight",
}


class Perception:
    def __init__(self, settings: Settings, tally: Tally) -> None:
        self._settings, self._tally = settings, tally
        kind = _DETECTORS.get(settings.point_detector)
        self._detector = kind(settings) if kind else None
        self._any_intensity = False
        self._zeros_of = functools.lru_cache(maxsize=16)(lambda frame: ZeroRanges())

    def sense(self, ready: Ready) -> Sensed:
        sweep, mount, velocity, odometry, bends, turning = ready
        origin = complex(mount.item(3), mount.item(7))
        found, trouble = Findings([])
        if self._detector:
            found, trouble = self._detector.detect(sweep, Placing(mount, odometry.pose))
        if ratio := self._settings.range_ratio_stddev:
            found = [
                seen._replace(along=seen.along + (ratio * math.hypot(*seen[:3])) ** 2)
                for seen in found
            ]
        if trouble:
            self._tally.note("detector", trouble)
        view, segments, blur = None, no_segments, 0.0
        if isinstance(sweep, Scan):
            blur = 0.0 if sweep.time_increment else _UNTIMED_STDDEV * turning.yaw
            zeros = self._zeros_of(sweep.frame).open_beams(sweep)
            view = View(sweep, mount, velocity, self._settings, not trouble, Pose(), zeros, bends)
            self._any_intensity = self._any_intensity or bool((sweep.intensities > 0).any())
            if self._settings.uses_walls:
                segments = functools.cache(
                    lambda: extract_segments(view, view.echoes(), view.settings)
                )
        observations = in_base_frame(found, mount, velocity, bends, sweep.duration, blur)
        diameters, biases = [seen.diameter for seen in found], [seen.bias for seen in found]
        return Sensed(observations, diameters, origin, view, segments, biases)

    def learn_shapes(self, shapes: Mapping[int, str]) -> None:
        """Take the map's word on the shapes of the last scan's observations, by their indices."""
        if isinstance(self._detector, ReflectorDetector):
            self._detector.shapes.tell({row: shape == "flat" for row, shape in shapes.items()})

    def why_blind(self) -> str:
        kind = self._settings.point_detector
        reason = (
            ALL_DARK if kind == "reflector" and not self._any_intensity else _NOTHING_FOUND[kind]
        )
        return self._tally.causes.get("detector", reason)
