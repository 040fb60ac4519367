"""The three estimators on the same tracks and odometry."""

from __future__ import annotations

from smlam_ros import Pipeline, Settings
from smlam_ros.simulation.cycab import Cycab

from .common import in_parallel, table
from .recordings import RECORDINGS, inputs_of, replayed, settings_of
from .scenarios import trial

_ESTIMATORS = "gpf", "gpf_invariants", "cekf"
_LAYOUTS = 5


def simulated(estimator: str, seed: int) -> float:
    outcomes = trial.run(Pipeline(Settings(estimator=estimator)), Cycab(seed).drive(90))
    return trial.score_path(*trial.paths(outcomes))[0]


def recorded(estimator: str, name: str) -> float:
    pipeline = Pipeline(settings_of(name, estimator=estimator))
    return replayed(name, pipeline, inputs_of(name))["path_rmse"]


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    rows = []
    for estimator in _ESTIMATORS:
        worst = max(in_parallel(simulated, [(estimator, seed) for seed in range(_LAYOUTS)]))
        real = in_parallel(recorded, [(estimator, name) for name in ("carpark", "woods")])
        rows.append((f"`{estimator}`", *(f"{error:.3f}" for error in (worst, *real))))
    head = "estimator", f"Cycab, worst of {_LAYOUTS} layouts", "carpark", "woods"
    return {"estimators": table(head, rows)}
