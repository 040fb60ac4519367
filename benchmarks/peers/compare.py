"""The product beside MRPT's EKF-SLAM, GTSAM's iSAM2 and dead reckoning, on the same detections."""

from __future__ import annotations

import functools
import importlib.util
import itertools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smlam_ros import Settings
from smlam_ros.arrays import Floats
from smlam_ros.files.picture import save_figure
from smlam_ros.map.saved_map import SavedMap
from smlam_ros.simulation import cycab

from .. import recordings
from ..common import IMAGES, alone, in_parallel, plot_axes, table
from ..scenarios import trial
from . import methods
from .drive import Drive, Method, Run, Tuning, prepared

_CAP, _TUNING_CAP = 330.0, 3.0  # s of a method's own work
_JCBB_CAP = 60.0  # for MRPT's, which is never faster than its nearest neighbour
_SHORT, _REPEATS = 2.0, 5  # s; so short a run is repeated, and the median one counts
_TUNING_SCANS, _AS_GOOD = 2_000, 1.03
_GRID = [Tuning(*pair) for pair in itertools.product((0.5, 1, 2, 4), (0.5, 1, 2, 4))]
_OURS = "smlam `gpf`"
Scorer = Callable[[Run], dict[str, float]]


class Row(NamedTuple):
    method: str
    tuning: Tuning | None
    run: Run
    figures: dict[str, float]
    finished: bool


def _methods() -> dict[str, tuple[Method, bool]]:
    """Return each method, and whether its noise settings are searched."""
    found: dict[str, tuple[Method, bool]] = {
        _OURS: (methods.product, False),
        "smlam `gpf`, `jcbb`": (functools.partial(methods.product, matcher="jcbb"), False),
        "smlam `cekf`": (functools.partial(methods.product, estimator="cekf"), False),
    }
    if methods.build_mrpt():
        found["MRPT, nearest"] = functools.partial(methods.mrpt, association="nn"), True
        found["MRPT, JCBB"] = functools.partial(methods.mrpt, association="jcbb"), True
    else:
        print("MRPT is left out: install Debian's libmrpt-slam-dev")
    if importlib.util.find_spec("gtsam"):
        found["iSAM2"] = methods.isam2, True
    else:
        print("iSAM2 is left out: pip install gtsam")
    return found | {"dead reckoning": (methods.dead_reckoning, False)}


def tunings(method: Method, drive: Drive, score: Scorer) -> list[Tuning]:
    """Rank the grid on the drive's beginning, and compare as far as half of the tries got.

    Of those about as accurate as the best, the one with the fewest landmarks comes first: it has
    mapped the fewest twice.
    """
    short = drive._replace(viewpoints=drive.viewpoints[:_TUNING_SCANS])
    runs = in_parallel(method, [(short, tuning, _TUNING_CAP) for tuning in _GRID])
    reached = int(np.median([len(run.poses) for run in runs]))
    tries = [
        (len(run.landmarks), score(run._replace(poses=run.poses[:reached], landmarks=[])), tuning)
        for run, tuning in zip(runs, _GRID, strict=True)
        if len(run.poses) >= reached
    ]
    least = np.nanmin([figures["path_rmse"] for _, figures, _ in tries])
    errors = [max(figures["path_rmse"], _AS_GOOD * least) for _, figures, _ in tries]
    ranks = [(e, n, one["path_rmse"], t) for e, (n, one, t) in zip(errors, tries, strict=True)]
    return [rank[-1] for rank in sorted(ranks)]


def compare(drive: Drive, score: Scorer) -> list[Row]:
    """Run one method at a time, each in a fresh process."""
    rows = []
    for name, (method, tuned) in _methods().items():
        given = drive._replace(viewpoints=[]) if name.startswith("smlam") else drive
        cap = _JCBB_CAP if name == "MRPT, JCBB" else _CAP
        for tuning in tunings(method, drive, score) if tuned else [Tuning()]:
            runs = [alone(method, given, tuning, cap)]
            if not runs[0].failed:
                break
        if 0 < runs[0].milliseconds.sum() < 1e3 * _SHORT:
            runs += [alone(method, given, tuning, cap) for _ in range(_REPEATS - 1)]
        run = sorted(runs, key=lambda one: one.milliseconds.sum())[len(runs) // 2]
        finished = run.poses[-1][0] == drive.viewpoints[-1].stamp
        rows.append(Row(name, tuning if tuned else None, run, score(run), finished))
        print(*_cells(rows[-1]), sep=" | ", flush=True)
    return rows


def simulated(folder: Path, seconds: float = 90.0) -> tuple[Drive, Scorer]:
    car = cycab.Cycab(0)
    ticks = list(car.drive(seconds))
    truths = {tick.odometry.stamp: tick.truth.position for tick in ticks}
    inputs = [cycab.MOUNT, *(one for tick in ticks for one in (tick.odometry, tick.scan) if one)]

    def score(run: Run) -> dict[str, float]:
        path = np.array([(pose.position, truths[stamp]) for stamp, pose in run.poses])
        rmse, onto_truth = trial.score_path(*path.T)
        if not run.landmarks:
            return {"path_rmse": rmse}
        mapped: SavedMap = trial.survey(np.array([one.position for one in run.landmarks]))
        found = trial.score_map(mapped, car.world.poles, onto_truth)
        counts = {"landmarks_missed": found.missed, "landmarks_extra": found.extra}
        return {"path_rmse": rmse, "map_rmse": found.rmse, **counts}

    return prepared(Settings(), inputs, folder), score


def _recorded(name: str, folder: Path) -> tuple[Drive, Scorer]:
    drive = prepared(recordings.settings_of(name), recordings.inputs_of(name), folder)
    return drive, lambda run: recordings.score(name, run.poses, run.landmarks)


def _cells(row: Row) -> list[str]:
    run, figures, times = row.run, row.figures, row.run.milliseconds
    landmarks = f"{len(run.landmarks) or ''}"
    if "map_rmse" in figures:
        landmarks = f"{figures['landmarks_missed']} missed, {figures['landmarks_extra']} extra"
    path = f"{figures['path_rmse']:.3f}"
    return [
        row.method,
        f"{row.tuning.sensor:g}, {row.tuning.odometry:g}" if row.tuning else "",
        path if row.finished else f"{path}, **stopped** after {len(run.poses):,} scans",
        f"{figures['map_rmse']:.3f}" if "map_rmse" in figures else "",
        landmarks,
        _number(run.mean) if len(times) else "",
        *(_number(f(times)) if len(times) else "" for f in (_p99, np.max)),
        f"{run.megabytes:.0f}" if run.megabytes else "",
    ]


def _number(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:,.0f}"


def _p99(times: Floats | list[float]) -> float:
    return float(np.percentile(times, 99))


def _ratio(run: Run, ours: Run) -> str:
    """Compare the mean times over the scans that both got through."""
    if not (count := len(run.milliseconds)):
        return ""
    threads = ours.background / len(ours.milliseconds)
    return _number(run.mean / (ours.milliseconds[:count].mean() + threads))


def _tables(results: dict[str, list[Row]]) -> str:
    head = "method", "noise factors", "path RMSE, m", "map RMSE, m", "landmarks"
    parts = []
    for name, rows in results.items():
        cells = [[*_cells(row), _ratio(row.run, rows[0].run)] for row in rows]
        names = (*head, "mean, ms", "p99", "max", "MB", "mean ÷ ours")
        parts.append(f"**{name}**\n\n{table(names, cells)}")
    return "\n\n".join(parts)


def _draw(results: dict[str, list[Row]]) -> None:
    axes = plot_axes(
        xlabel="mean time a scan (ms)", ylabel="path RMSE (m)", xscale="log", yscale="log"
    )
    names = [row.method for row in next(iter(results.values())) if len(row.run.milliseconds)]
    for (drive, rows), shape in zip(results.items(), "os^", strict=False):
        axes.plot([], [], shape, color="0.4", label=drive)
        for number, row in enumerate(rows[: len(names)]):
            point = row.run.mean, row.figures["path_rmse"]
            axes.plot(
                *point, shape, color=f"C{number}", fillstyle="full" if row.finished else "none"
            )
    for number, name in enumerate(names):
        axes.plot([], [], color=f"C{number}", linewidth=6, label=name.replace("`", ""))
    axes.plot([], [], "^", color="0.4", fillstyle="none", label="stopped at the cap")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    save_figure(axes, IMAGES / "peers.png")


def main() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        blocks = {"peers_simulated": _tables({"simulated Cycab": compare(*simulated(folder))})}
        if recordings.RECORDINGS.exists():
            names = ("carpark", "woods", "victoria")
            results = {name: compare(*_recorded(name, folder)) for name in names}
            _draw(results)
            blocks["peers"] = _tables(results)
    return blocks
