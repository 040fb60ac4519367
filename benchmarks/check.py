"""`smlam check` on each recording, and then `smlam replay` with its file and nothing else."""

from __future__ import annotations

import contextlib
import io
import json
import runpy
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from smlam_ros.cli import main as smlam
from smlam_ros.files.parameters import load_settings

from .common import OUT, alone, peak_megabytes, table
from .recordings import RECORDINGS, score_folder

NAMES = (
    *("carpark", "woods", "victoria", "dlr", "mrclam", "compiegne"),
    *("intel", "fr079", "csail", "aces", "wean", "ual", "mines"),
)
_HEAD = (
    *("recording", "detector", "online, m", "in hindsight, m", "smear", "tracking", "landmarks"),
    *("check, s", "check, MB", "replay, s"),
)


def measured(*words: object) -> tuple[float, float]:
    """Run the command, and return its CPU time in seconds and its peak memory in MB."""
    with contextlib.redirect_stdout(io.StringIO()):
        if status := smlam([str(word) for word in words]):
            raise RuntimeError(f"smlam {words[0]} exited with {status}")
    return time.process_time(), peak_megabytes()


def figures(name: str, folder: Path) -> list[str]:
    """Return a replay's RMSE online and in hindsight, its smear, its tracking and its landmarks."""
    (final := folder / "final").mkdir()
    path = shutil.copyfile(folder / "trajectory_final.tum", final / "trajectory.tum")
    summary = json.loads((folder / "summary.json").read_text())
    errors, landmarks = ["", "", ""], str(summary["landmarks"] or "")
    if (RECORDINGS / name / "truth_positions.csv").exists():
        online, hindsight = score_folder(name, folder), score_folder(name, final)
        errors[:2] = (f"{found['path_rmse']:.3f}" for found in (online, hindsight))
        if name in ("carpark", "woods"):  # the others' lists are not of all that can be mapped
            landmarks += ": {landmarks_missed} missed, {landmarks_extra} extra".format(**online)
    else:
        smear = runpy.run_path(str(RECORDINGS / "scoreboard"))["smear"]
        values = load_settings(folder / "params.yaml", []).values()
        errors[2] = f"{smear(RECORDINGS / name / 'bag', path, values):.2f}"
    return [*errors, f"{summary['states'].get('tracking', 0) / summary['scans']:.0%}", landmarks]


def row_of(name: str) -> list[str]:
    """The results stay in a folder, with the picture of the map."""
    shutil.rmtree(folder := OUT / "check" / name, ignore_errors=True)
    folder.mkdir(parents=True)
    bag, params = RECORDINGS / name / "bag", folder / "vehicle.yaml"
    seconds, megabytes = alone(measured, "check", bag, "--out", params)
    replayed, _ = alone(measured, "replay", bag, "--params", params, "--out", folder)
    costs = (f"{figure:.0f}" for figure in (seconds, megabytes, replayed))
    return [name, str(load_settings(params, []).detector), *figures(name, folder), *costs]


def write_missing_files() -> None:
    """Other benchmarks start from the parameter files that this one leaves."""
    if not all((OUT / "check" / name / "vehicle.yaml").exists() for name in NAMES):
        main()


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    with ThreadPoolExecutor(2) as pool:
        return {"check": table(_HEAD, pool.map(row_of, NAMES))}
