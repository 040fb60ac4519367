"""The Cycab maps its car park, and is then carried elsewhere on its route while mapping goes on."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smlam_ros import Pipeline, Settings, State
from smlam_ros.simulation.cycab import Cycab

from .common import in_parallel, table
from .scenarios import trial


class Kidnapping(NamedTuple):
    noticed: float  # s from the third pole seen until the state is lost, or the pose right again
    recovered: float  # s until it tracks again, and rightly
    misled: float  # s for which it said `tracking` more than 0.5 m off


def kidnappings(seed: int, count: int) -> tuple[list[Kidnapping], trial.MapScore]:
    random, cycab, pipeline = np.random.default_rng(seed), Cycab(seed), Pipeline(Settings())
    onto_truth = trial.score_path(*trial.paths(trial.run(pipeline, cycab.drive(60))))[1]
    before = onto_truth.to_parent(pipeline.estimator.map.views.landmarks.points)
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


def main() -> dict[str, str]:
    runs = in_parallel(kidnappings, [(seed, 5) for seed in range(10)])
    noticed, recovered, misled = np.array([result for results, _ in runs for result in results]).T
    found = recovered[np.isfinite(recovered)]
    _, missed, extra = np.sum([score for _, score in runs], 0)
    rows = {
        "noticed, after the third pole is seen": f"within {noticed.max():.1f} s",
        "recovered": f"{len(found)} of {len(recovered)}, within {found.max():.1f} s",
        "says `tracking` after being moved": f"for up to {misled.max():.1f} s",
        "landmarks lost; gained": f"{missed:.0f}; {extra:.0f}",
    }
    return {"kidnapping": table(("figure", "result"), rows.items())}
