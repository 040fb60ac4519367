"""The three indoor recordings with `config/indoor.yaml`: mapping, and finding the pose again."""

from __future__ import annotations

import itertools
import time
from typing import Any, NamedTuple

import numpy as np

from smlam_ros import Pipeline, Pose, State, Transform
from smlam_ros.files.picture import map_axes, save_figure
from smlam_ros.map.saved_map import SavedMap

from .common import IMAGES, in_parallel, table
from .recordings import INDOOR, RECORDINGS, feed, inputs_of, score, settings_of

_PATIENCE = 30.0  # m of driving within which the pose must be found
_WRONG = 1.0  # m from the mapping run's own pose, which is some decimetres off its final map
_FOLLOWED = 10  # scans after a fix


class Mapped(NamedTuple):
    figures: dict[str, float]
    saved: SavedMap
    poses: dict[float, Pose]


def mapped(name: str) -> Mapped:
    pipeline = Pipeline(settings_of(name))
    steps = feed(pipeline, inputs_of(name))
    poses = {step.estimate.stamp: step.estimate.pose for step in steps if step.estimate.pose}
    tracking = np.mean([step.estimate.state is State.TRACKING for step in steps])
    figures = score(name, list(poses.items()), ()) | {"tracking": float(tracking)}
    return Mapped(figures, pipeline.snapshot()._replace(pose=None), poses)


def switched_on(
    name: str, share: float, saved: SavedMap, poses: dict[float, Pose]
) -> tuple[float, float]:
    """Start this far into a drive with no pose. Return the metres to a fix, and its worst error."""
    inputs, pipeline = inputs_of(name), Pipeline(settings_of(name, mode="localization"), saved)
    start = min(poses) + share * (max(poses) - min(poses))
    driven, before, errors = 0.0, None, []
    for value in inputs:
        if isinstance(value, Transform) or value.stamp >= start:
            for estimate, _, _ in feed(pipeline, [value]):
                here = poses[estimate.stamp].position
                if estimate.pose and estimate.state is State.TRACKING:
                    errors.append(abs(estimate.pose.position - here))
                elif not errors and before is not None:
                    driven += abs(here - before)
                before = here
        if driven > _PATIENCE or len(errors) >= _FOLLOWED:
            break
    return (driven, max(errors)) if errors else (np.inf, 0.0)


def matching_cost(seconds: float = 300.0) -> float:
    """Return the CPU time on `intel` with scan matching over that without, run side by side."""
    pipelines = [Pipeline(settings_of("intel", scan_matching=kind)) for kind in ("auto", "never")]
    inputs, spent = inputs_of("intel"), [0.0, 0.0]
    for value in itertools.takewhile(lambda each: each.stamp < inputs[0].stamp + seconds, inputs):
        for index, pipeline in enumerate(pipelines):
            started = time.process_time()
            feed(pipeline, [value])
            spent[index] += time.process_time() - started
    return spent[0] / spent[1]


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    runs = dict(zip(INDOOR, in_parallel(mapped, [(name,) for name in INDOOR]), strict=True))
    _draw_floor_plan(runs["intel"].saved)
    rows: list[tuple[Any, ...]] = []
    for name, other in zip(INDOOR, (*INDOOR[1:], INDOOR[0]), strict=True):
        figures, saved, poses = runs[name]
        inputs_of(name)
        cases = [(name, number / 20, saved, poses) for number in range(20)]
        cases += [(name, number / 4, runs[other].saved, poses) for number in range(4)]
        driven, errors = np.array(in_parallel(switched_on, cases)).T
        found = np.isfinite(driven[:20])
        rows.append(
            (
                name,
                f"{figures['path_rmse']:.3f}",
                f"{figures['path_max']:.2f}",
                f"{figures['tracking']:.1%}",
                len(saved.walls),
                f"{(found & (errors[:20] <= _WRONG)).sum()}; {(errors[:20] > _WRONG).sum()}",
                f"{np.median(driven[:20]):.1f}",
                f"{np.isfinite(driven[20:]).sum()} of 4, on {other}",
            )
        )
    head = "drive", "path RMSE, m", "worst, m", "tracking", "walls", "of 20 starts: found; wrong"
    text = table((*head, "median driving to a fix, m", "fixes on another building"), rows)
    return {
        "indoor": f"{text}\n\nScan matching makes `intel` take {matching_cost():.2f} times as long."
    }


def _draw_floor_plan(saved: SavedMap) -> None:
    ends = np.array([(wall.start, wall.end, np.nan) for wall in saved.walls]).ravel()
    axes = map_axes(f"{len(saved.walls)} walls", ends[np.isfinite(ends)])
    axes.plot(ends.real, ends.imag, color="black", linewidth=1.2)
    axes.figure.set_size_inches(7, 7)
    save_figure(axes, IMAGES / "intel.png")
