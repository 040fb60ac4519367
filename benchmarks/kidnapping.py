"""The Cycab maps its car park, and is then carried elsewhere on its route while mapping goes on."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smlam_ros import Pipeline, Settings, State
from smlam_ros.simulation import trial
from smlam_ros.simulation.cycab import Cycab

from .common import in_parallel


class Kidnapping(NamedTuple):
    noticed: float  # s from the third pole seen until the state is lost, or the pose right again
    recovered: float  # s until it tracks again, and rightly
    misled: float  # s for which it said `tracking` more than 0.5 m off


def kidnappings(seed: int, count: int) -> tuple[list[Kidnapping], trial.MapScore]:
    random, cycab, pipeline = np.random.default_rng(seed), Cycab(seed), Pipeline(Settings())
    onto_truth = trial.score_path(*trial.paths(trial.run(pipeline, cycab.drive(60))))[1]
    before = onto_truth.to_parent(pipeline.estimator.chart.landmarks.points)
    results = []
    for _ in range(count):
        route = cycab.world.route
        cycab.place(random.choice(np.flatnonzero(abs(route - cycab.pose.position) > 5)))
        poles: set[int] = set()
        third = noticed = recovered = math.inf
        misled = 0.0
        for number, (step, truth, hits, _) in enumerate(trial.run(pipeline, cycab.drive(20))):
            time, (_, pose, _, state, *_) = number / 10, step.estimate
            right = pose and abs(onto_truth.to_parent(pose.position) - truth.position) < 0.5
            poles.update(hits[hits >= 0].tolist())
            third = min(third, time if len(poles) >= 3 else math.inf)
            noticed = min(noticed, time if state is State.LOST or right else math.inf)
            recovered = min(recovered, time if state is State.TRACKING and right else math.inf)
            misled += 0.1 * (state is State.TRACKING and not right)
        results.append(Kidnapping(noticed - third, recovered, misled))
    return results, trial.score_map(pipeline.snapshot(), before, onto_truth)


def main() -> None:
    runs = in_parallel(kidnappings, [(seed, 5) for seed in range(10)])
    noticed, recovered, misled = np.array([one for results, _ in runs for one in results]).T
    found = recovered[np.isfinite(recovered)]
    print(f"noticed at most {noticed.max():.1f} s after the third pole")
    print(
        f"{len(found)} of {len(recovered)} recover: "
        f"median {np.median(found):.1f} s, at most {found.max():.1f} s"
    )
    print(f"`tracking` while wrong: median {np.median(misled):.1f} s, at most {misled.max():.1f} s")
    rmse, missed, extra = np.max([score for _, score in runs], 0)
    print(f"the maps moved by at most {rmse:.3f} m RMS; {missed:.0f} lost, {extra:.0f} extra")
