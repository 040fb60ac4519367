"""The simulated Cycab with default settings: 20 layouts, 90 s each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smlam_ros import Pipeline, Pose, Settings
from smlam_ros.simulation.cycab import Cycab

from .common import in_parallel, table
from .scenarios import trial

_ELLIPSE_95 = 5.991


class Mapping(NamedTuple):
    path_rmse: float
    map: trial.MapScore
    echoes: list[float]  # for each pole, the share in a circle of 30 cm about their mean
    echoes_at_truth: list[float]  # the same, drawn at the true poses
    milliseconds: list[float]


def mapping(seed: int, seconds: float = 90.0) -> Mapping:
    cycab, pipeline = Cycab(seed), Pipeline(Settings())
    outcomes = trial.run(pipeline, cycab.drive(seconds))
    path_rmse, onto_truth = trial.score_path(*trial.paths(outcomes))
    poles, drawn = [], []
    for step, _, hits, laser in outcomes:
        assert step.view is not None
        assert step.estimate.pose is not None
        on_pole = (hits >= 0) & step.view.returns()
        echoes = step.view.echoes()[on_pole]
        raw = step.view._replace(mount=np.eye(4), shift=Pose()).echoes()
        poles.append(hits[on_pole])
        drawn.append([step.estimate.pose.to_parent(echoes), laser.to_parent(raw[on_pole])])
    hit = np.concatenate(poles)
    estimated, true = (
        [
            float(np.mean(abs(ends[hit == n] - ends[hit == n].mean()) <= 0.15))
            for n in np.unique(hit)
        ]
        for ends in np.hstack(drawn)
    )
    score = trial.score_map(pipeline.snapshot(), cycab.world.poles[np.unique(hit)], onto_truth)
    return Mapping(
        path_rmse, score, estimated, true, [1e3 * outcome.step.seconds for outcome in outcomes]
    )


def share_within_ellipse(seed: int, seconds: float = 90.0) -> float:
    """Localize on the surveyed poles; return how often the 95% ellipse holds the truth."""
    cycab = Cycab(seed)
    settings = Settings(mode="localization", initial_pose=tuple(cycab.pose))
    within = []
    for step, truth, *_ in trial.run(
        Pipeline(settings, trial.survey(cycab.world.poles)), cycab.drive(seconds)
    ):
        error = np.subtract(step.estimate.pose or (), truth)[:2]
        within.append(
            error @ np.linalg.solve(step.estimate.covariance[:2, :2], error) <= _ELLIPSE_95
        )
    return float(np.mean(within))


def main() -> dict[str, str]:
    runs = in_parallel(mapping, [(seed,) for seed in range(20)])
    times = np.concatenate([run.milliseconds for run in runs])
    ours = np.concatenate([run.echoes for run in runs])
    true = np.concatenate([run.echoes_at_truth for run in runs])
    shares = np.array(in_parallel(share_within_ellipse, [(seed,) for seed in range(20)]))
    rmse, missed, extra = np.array([run.map for run in runs]).T
    rows = {
        "path RMSE, worst layout": f"{max(run.path_rmse for run in runs):.3f} m",
        "map RMSE, worst layout": f"{rmse.max():.3f} m",
        "poles missed; extra landmarks": f"{missed.sum():.0f}; {extra.sum():.0f}",
        "echoes within a 30 cm circle; at the true poses": f"{ours.mean():.1%}; {true.mean():.1%}",
        "a scan": f"{times.mean():.2f} ms",
        "truth within the 95% ellipse, on a survey": f"{shares.mean():.1%}",
    }
    return {"cycab": table(("figure", "result"), rows.items())}
