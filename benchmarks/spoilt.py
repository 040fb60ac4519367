"""The recordings, spoilt on purpose. Does replay's verdict call the broken runs out?"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from smlam_ros import Detections, Odometry, Pipeline, Pose, Scan, Settings, Transform
from smlam_ros.advice.run import Run
from smlam_ros.files.bag import Bag
from smlam_ros.files.bag_inputs import Input, choose_topics, read_inputs
from smlam_ros.files.parameters import load_settings
from smlam_ros.map.database import Kind
from smlam_ros.mapping.graph import GraphEstimator
from smlam_ros.mapping.projection import Prior
from smlam_ros.mapping.revision import OPEN_KEYFRAMES, whole_projection
from smlam_ros.models.motion import positions
from smlam_ros.settings import DESCRIPTIONS

from . import check
from .common import OUT, in_parallel, table
from .recordings import RECORDINGS, score

_WAYS = "unspoilt", "noise ÷ 10", "a false link", "half mirrored"
_BROKEN = 5.0  # times the unspoilt run's error in hindsight
_FALSE_LINK = 5.0  # m between the two places that it makes one


def understated(settings: Settings) -> Settings:
    noise: dict[str, Any] = {
        name: max(value / 10, limits[0])
        for name, value in settings.values().items()
        if "_stddev" in name and (limits := DESCRIPTIONS[name].limits)
    }
    return dataclasses.replace(settings, **noise)


def mirrored(inputs: Iterable[Input], since: float) -> Iterator[Input]:
    """Mirror wheels and sensor alike, so that each still agrees with the other."""
    hinge = None
    for value in inputs:
        if isinstance(value, Transform) or value.stamp < since:
            yield value
        elif isinstance(value, Odometry):
            x, y, yaw = (hinge := hinge or value.pose).step_to(value.pose)
            yield value._replace(pose=hinge.then(Pose(x, -y, -yaw)))
        elif isinstance(value, Scan):
            yield value._replace(angle_min=-value.angle_min, angle_increment=-value.angle_increment)
        elif isinstance(value, Detections):
            yield value._replace(points=value.points * (1, -1, 1))


def force_false_link(pipeline: Pipeline) -> None:
    """Make two places one, too far back for a revision to undo that, and bend the map to fit."""
    world, database = pipeline.estimator.map, pipeline.estimator.map.database
    estimator = pipeline.estimator.mapper.estimator
    assert isinstance(estimator, GraphEstimator)
    estimator.settle()
    estimator.pause()
    second = max(database.newest - OPEN_KEYFRAMES - 1, database.newest // 2)
    places = positions(database.keyframes.pose)
    first = 1 + int(abs(abs(places[1 : second - 20] - places[second]) - _FALSE_LINK).argmin())
    step = 0, 0, database.pose(first).step_to(database.pose(second)).yaw
    database.steps.append(
        1, first=first, second=second, kind=Kind.PLACE, step=step, root=1e3 * np.eye(3)
    )
    prior, values = Prior(*world.calibration_prior), world.calibration.values
    projection = whole_projection(
        database, database.tracks.parent, database.steps.active, prior, values, False
    )
    projection.trusted[-1] = True
    projection.solve(30)
    projection.store()
    estimator._window.follow(0)
    world.changed()


def outcome(name: str, way: str) -> tuple[float, bool]:
    """Return the path RMSE in hindsight, or NaN without a truth, and if the run is called out."""
    settings = load_settings(OUT / "check" / name / "vehicle.yaml", [])
    with Bag(RECORDINGS / name / "bag") as bag:
        topics = choose_topics(bag, settings.detector == "external", None, None)
        inputs = [received.value for received in read_inputs(bag, topics)]
    halfway = float(np.median([one.stamp for one in inputs if isinstance(one, Odometry)]))
    pipeline = Pipeline(understated(settings) if way == _WAYS[1] else settings)
    run, poses, due = Run(pipeline), {}, way == _WAYS[2]
    for value in mirrored(inputs, halfway if way == _WAYS[3] else np.inf):
        pipeline.add(value)
        for step in pipeline.process():
            run.add(step)
            poses[step.estimate.stamp] = step.estimate.pose
        if due and pipeline.last and pipeline.last.stamp > halfway:
            due = False
            force_false_link(pipeline)
    path = [(stamp, pose) for stamp, pose in (poses | run.finish()).items() if pose]
    return score(name, path, ())["path_rmse"] if _has_truth(name) else np.nan, bool(run.faults())


def _has_truth(name: str) -> bool:
    return (RECORDINGS / name / "truth_positions.csv").exists()


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    check.write_missing_files()
    cases = [(name, way) for name in check.NAMES for way in _WAYS[: 4 if _has_truth(name) else 1]]
    found = dict(zip(cases, in_parallel(outcome, cases), strict=True))
    cells, broken = dict.fromkeys(cases, ""), []
    for (name, way), (error, called_out) in found.items():
        cell = f"{error:.2f}" if _has_truth(name) else "no truth"
        if error > _BROKEN * found[name, _WAYS[0]][0]:
            cell = f"**{cell}**"
            broken.append(called_out)
        cells[name, way] = cell + ", called out" * called_out
    rows = [(name, *(cells.get((name, way), "") for way in _WAYS)) for name in check.NAMES]
    alarms = sum(found[name, _WAYS[0]][1] for name in check.NAMES)
    summary = (
        f"Called out: {sum(broken)} of the {len(broken)} broken runs, and {alarms} of the "
        f"{len(check.NAMES)} unspoilt ones."
    )
    return {"spoilt": f"{table(('recording', *_WAYS), rows)}\n\n{summary}"}
