"""The product beside MRPT's EKF-SLAM and GTSAM's iSAM2, on the same detections."""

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
from smlam_ros.files.picture import save_figure
from smlam_ros.map.saved_map import SavedMap
from smlam_ros.simulation import cycab

from .. import recordings
from ..common import IMAGES, alone, in_parallel, plot_axes, table
from ..scenarios import trial
from . import methods, mrpt
from .drive import Drive, Method, Run, Tuning, prepared

_CAP, _TUNING_CAP = 120.0, 3.0  # s of a method's own work
_JCBB_CAP = 30.0  # for MRPT's, which is never faster than its nearest neighbour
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
        "smlam `gpf`, scans matched": (
            functools.partial(methods.product, scan_matching="auto"),
            False,
        ),
        "smlam `cekf`": (functools.partial(methods.product, estimator="cekf"), False),
    }
    if mrpt.build("mrpt_ekf"):
        found["MRPT, nearest"] = functools.partial(methods.mrpt_ekf, association="nn"), True
        found["MRPT, JCBB"] = functools.partial(methods.mrpt_ekf, association="jcbb"), True
    if importlib.util.find_spec("gtsam"):
        found["iSAM2"] = methods.isam2, True
    else:
        print("iSAM2 is left out: pip install gtsam")
    return found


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
        run = sorted(runs, key=lambda tried: tried.milliseconds.sum())[len(runs) // 2]
        finished = run.poses[-1][0] == drive.viewpoints[-1].stamp
        rows.append(Row(name, tuning if tuned else None, run, score(run), finished))
        print(*_cells(rows[-1]), sep=" | ", flush=True)
    return rows


def simulated(folder: Path, seconds: float = 90.0) -> tuple[Drive, Scorer]:
    car = cycab.Cycab(0)
    ticks = list(car.drive(seconds))
    truths = {tick.odometry.stamp: tick.truth.position for tick in ticks}
    inputs = [
        cycab.MOUNT,
        *(value for tick in ticks for value in (tick.odometry, tick.scan) if value),
    ]

    def score(run: Run) -> dict[str, float]:
        path = np.array([(pose.position, truths[stamp]) for stamp, pose in run.poses])
        rmse, onto_truth = trial.score_path(*path.T)
        if not run.landmarks:
            return {"path_rmse": rmse}
        mapped: SavedMap = trial.survey(np.array([landmark.position for landmark in run.landmarks]))
        found = trial.score_map(mapped, car.world.poles, onto_truth)
        counts = {"landmarks_missed": found.missed, "landmarks_extra": found.extra}
        return {"path_rmse": rmse, "map_rmse": found.rmse, **counts}

    return prepared(Settings(scan_matching="never"), inputs, folder), score


def _recorded(name: str, folder: Path) -> tuple[Drive, Scorer]:
    settings = recordings.settings_of(name, scan_matching="never")  # the peers match no scans
    drive = prepared(settings, recordings.inputs_of(name), folder)
    return drive, lambda run: recordings.score(name, run.poses, run.landmarks)


def _cells(row: Row) -> list[str]:
    run, figures, tuning = row.run, row.figures, row.tuning
    landmarks = f"{len(run.landmarks)}"
    if "map_rmse" in figures:
        landmarks = f"{len(run.landmarks)} at {figures['map_rmse']:.3f}"
    path = f"{figures['path_rmse']:.3f}"
    return [
        row.method + (f" ({tuning.sensor:g}, {tuning.odometry:g})" if tuning else ""),
        path if row.finished else f"{path}, **stopped** at scan {len(run.poses):,}",
        landmarks,
        _number(run.mean),
        _number(run.milliseconds.max()),
    ]


def _number(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:,.0f}"


def _ratio(run: Run, ours: Run) -> str:
    """Compare the mean times over the scans that both got through."""
    count, threads = len(run.milliseconds), ours.background / len(ours.milliseconds)
    return _number(run.mean / (ours.milliseconds[:count].mean() + threads))


def _table(results: dict[str, list[Row]]) -> str:
    cells = [
        [name * (row is rows[0]), *_cells(row), _ratio(row.run, rows[0].run)]
        for name, rows in results.items()
        for row in rows
    ]
    head = "drive", "method", "path RMSE, m", "landmarks, and their RMSE"
    return table((*head, "a scan, ms", "longest", "÷ ours"), cells)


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
        if not recordings.RECORDINGS.exists():
            print(_table({"simulated Cycab": compare(*simulated(folder))}))
            return {}
        names = "carpark", "woods", "victoria"
        results = {name: compare(*_recorded(name, folder)) for name in names}
    _draw(results)
    return {"peers": _table(results)}
