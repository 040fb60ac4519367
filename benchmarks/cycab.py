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
    return Mapping(path_rmse, score, estimated, true, [1e3 * one.step.seconds for one in outcomes])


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
    runs = [mapping(seed) for seed in range(20)]
    times = np.concatenate([one.milliseconds for one in runs])
    ours = np.concatenate([one.echoes for one in runs])
    true = np.concatenate([one.echoes_at_truth for one in runs])
    shares = np.array(in_parallel(share_within_ellipse, [(seed,) for seed in range(20)]))
    rmse, missed, extra = np.array([one.map for one in runs]).T
    rows = {
        "path RMSE, worst layout": f"{max(one.path_rmse for one in runs):.3f} m",
        "map RMSE, worst layout": f"{rmse.max():.3f} m",
        "poles missed; extra landmarks": f"{missed.sum():.0f}; {extra.sum():.0f}",
        "a pole's echoes within a 30 cm circle": f"{ours.mean():.1%}; worst pole {ours.min():.0%}",
        "the same at the true poses": f"{true.mean():.1%}; worst pole {true.min():.0%}",
        "a scan": f"{times.mean():.2f} ms on average, {times.max():.0f} ms at most",
        "on a surveyed map, the truth is within the 95% ellipse": (
            f"{shares.mean():.1%} of scans; {shares.min():.0%} to {shares.max():.0%} by drive"
        ),
    }
    return {"cycab": table(("figure", "result"), rows.items())}
