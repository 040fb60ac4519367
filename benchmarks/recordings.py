"""The real recordings, where they lie beside the checkout in ../shared/recordings."""

from __future__ import annotations

import functools
import importlib
import runpy
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from smlam_ros import Pipeline, Pose, Settings, State, Transform, load_map
from smlam_ros.files.bag import Bag
from smlam_ros.files.bag_inputs import Input, choose_topics, read_inputs
from smlam_ros.files.parameters import load_settings
from smlam_ros.pipeline import Step
from smlam_ros.process import freeze_imports

from .common import ROOT, in_parallel, table

_ERRORS = ("path_rmse", "path_max", "map_rmse")
RECORDINGS = ROOT.parent / "shared" / "recordings"
TRIALS = RECORDINGS.parent / "trials"
INDOOR = "intel", "fr079", "csail"
CARPARK_START = Pose(6.99, 7.44, -2.22)


def module(name: str) -> Any:
    """Return one of the trials' modules."""
    if str(TRIALS) not in sys.path:
        sys.path.append(str(TRIALS))
    return importlib.import_module(name)


def settings_of(name: str, **changes: Any) -> Settings:
    """A recording without a file of its own is an indoor one."""
    own = ROOT / "config" / "recordings" / f"{name}.yaml"
    return load_settings(own if own.exists() else ROOT / "config" / "indoor.yaml", [], **changes)


@functools.cache
def inputs_of(name: str) -> tuple[Input, ...]:
    with Bag(RECORDINGS / name / "bag") as bag:
        topics = choose_topics(bag, settings_of(name).detector == "external", None, None)
        return tuple(received.value for received in read_inputs(bag, topics))


def feed(pipeline: Pipeline, inputs: Iterable[Input]) -> list[Step]:
    steps = []
    for value in inputs:
        pipeline.add(value)
        steps += pipeline.process()
    return steps


def score_folder(name: str, folder: Path, *flags: str) -> dict[str, float]:
    figures: dict[str, float] = _scorer()(RECORDINGS / name, folder, "--no-fit" not in flags)
    return figures


@functools.cache
def _scorer() -> Any:
    return runpy.run_path(str(RECORDINGS / "score"))["score"]


def score(
    name: str, poses: list[tuple[float, Pose]], landmarks: Iterable[Any], *flags: str
) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        rows = [(t, x, y, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)) for t, (x, y, yaw) in poses]
        np.savetxt(Path(scratch, "trajectory.tum"), rows, "%.6f")
        if places := "".join(f"{landmark.x},{landmark.y}\n" for landmark in landmarks):
            Path(scratch, "landmarks.csv").write_text("x,y\n" + places)
        return score_folder(name, Path(scratch), *flags)


def replayed(
    name: str, pipeline: Pipeline, inputs: Iterable[Input], *flags: str
) -> dict[str, float]:
    steps = feed(pipeline, inputs)
    poses = [(step.estimate.stamp, step.estimate.pose) for step in steps if step.estimate.pose]
    milliseconds = round(1e3 * float(np.mean([step.seconds for step in steps])), 2)
    tracking = float(np.mean([step.estimate.state is State.TRACKING for step in steps]))
    figures = score(name, poses, pipeline.snapshot().landmarks, *flags)
    return figures | {"scan_ms": milliseconds, "tracking": tracking}


def on_survey(**changes: Any) -> Pipeline:
    survey = load_map(RECORDINGS / "carpark" / "truth_landmarks.csv")
    return Pipeline(settings_of("carpark", mode="localization", **changes), survey)


def localized(bearing: float, turn: float) -> float:
    """Return the car park's path RMSE from a start that is 1 m off this way, and turned so."""
    start = CARPARK_START.then(Pose(np.cos(bearing), np.sin(bearing), turn))
    pipeline = on_survey(initial_pose=tuple(start))
    return replayed("carpark", pipeline, inputs_of("carpark"), "--no-fit")["path_rmse"]


@functools.cache
def _reference() -> dict[float, Pose | None]:
    steps = feed(on_survey(initial_pose=tuple(CARPARK_START)), inputs_of("carpark"))
    return {step.estimate.stamp: step.estimate.pose for step in steps}


def cold_start(after: float) -> tuple[float, float]:
    """Start the car park late, with no pose. Return the seconds of driving until a fix, and the
    worst distance from then on to a run that knew its start."""
    inputs, reference = inputs_of("carpark"), _reference()
    late = [
        value
        for value in inputs
        if isinstance(value, Transform) or value.stamp >= inputs[0].stamp + after
    ]
    driving, worst, before, found = 0.0, 0.0, None, False
    for step in feed(on_survey(), late):
        stamp, pose, _, state, *_ = step.estimate
        true = reference[stamp]
        assert true is not None
        if pose is not None:
            found |= state is State.TRACKING
            worst = max(worst, abs(pose.position - true.position))
        elif before is not None and abs(true.position - before[1]) > 0.02:
            driving += stamp - before[0]
        before = stamp, true.position
    return driving if found else np.inf, worst


def within_ellipse(name: str, truth_stddev: float, **changes: Any) -> float:
    """Return how often the 95% ellipse holds the truth on the survey, allowing for its error."""
    witness, folder = module("witness"), RECORDINGS / name
    settings = settings_of(name, mode="localization", **changes)
    said, _ = witness.claims(folder, settings, folder / "truth_landmarks.csv")
    return float(witness.honesty(folder, said, truth_stddev)["in_ellipse"])


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    rows = []

    def measure(label: str, name: str, pipeline: Pipeline) -> Pipeline:
        inputs_of(name)
        freeze_imports()
        found, saved = replayed(name, pipeline, inputs_of(name)), pipeline.snapshot()
        errors = (f"{found[key]:.3f}" if key in found else "" for key in _ERRORS)
        rows.append((label, *errors, len(saved.landmarks), f"{found['tracking']:.1%}"))
        return pipeline

    measure("carpark", "carpark", Pipeline(settings_of("carpark")))
    for detector in (["reflector", "wall"], ["wall"]):
        settings = settings_of("carpark", detector=detector)
        measure(f"carpark, `{detector}`".replace("'", ""), "carpark", Pipeline(settings))
    measure("woods", "woods", Pipeline(settings_of("woods")))
    park = measure("victoria", "victoria", Pipeline(settings_of("victoria")))
    settings = settings_of("victoria", mode="localization", initial_pose=(0, 0, 0))
    measure("victoria, localizing on its own map", "victoria", Pipeline(settings, park.snapshot()))
    head = "drive", "path RMSE, m", "worst, m", "map RMSE, m", "landmarks", "tracking"

    starts = [(n * np.pi / 4, turn) for n in range(8) for turn in (-0.1745, 0.1745)]
    error = max(in_parallel(localized, starts))
    seconds, worst = np.array(in_parallel(cold_start, [(5.5 * n,) for n in range(20)])).max(0)
    on_poles = (
        f"On `carpark`'s survey, from 16 poses 1 m and 10° off: at most {error:.3f} m, unfitted. "
        f"From 20 times with no pose: found within {seconds:.1f} s of driving, then within "
        f"{worst:.2f} m of a run that knew its start."
    )
    carpark = within_ellipse("carpark", 0.02, initial_pose=tuple(CARPARK_START))
    ellipse = (
        f"On their surveys, the 95% ellipse holds the truth {carpark:.1%} of the time on `carpark` "
        f"and {within_ellipse('woods', 0.005):.1%} on `woods`. The truth's own error is taken to "
        "be 2 cm and 5 mm."
    )
    return {"recordings": f"{table(head, rows)}\n\n{on_poles} {ellipse}"}
