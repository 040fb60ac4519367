"""`smlam check` on each recording, and then `smlam replay` with its file and nothing else."""

from __future__ import annotations

import contextlib
import io
import tempfile
import time
from pathlib import Path

from smlam_ros.cli import main as smlam
from smlam_ros.files.parameters import load_settings

from .common import alone, peak_megabytes, table
from .recordings import INDOOR, RECORDINGS, score_folder

_NAMES = "carpark", "woods", "victoria", *INDOOR


def measured(*words: object) -> tuple[float, float]:
    """Run the command, and return its CPU time in seconds and its peak memory in MB."""
    with contextlib.redirect_stdout(io.StringIO()):
        if status := smlam([str(word) for word in words]):
            raise RuntimeError(f"smlam {words[0]} exited with {status}")
    return time.process_time(), peak_megabytes()


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    rows = []
    for name in _NAMES:
        with tempfile.TemporaryDirectory() as folder:
            bag, params = RECORDINGS / name / "bag", Path(folder, "vehicle.yaml")
            seconds, megabytes = alone(measured, "check", bag, "--out", params)
            replayed, _ = alone(measured, "replay", bag, "--params", params, "--out", folder)
            settings, found = load_settings(params, []), score_folder(name, Path(folder))
        poles = "{landmarks_missed} missed, {landmarks_extra} extra"
        rows.append(
            (
                name,
                settings.detector,
                f"{found['path_rmse']:.3f}",
                poles.format(**found) if "landmarks_missed" in found else "",
                *(f"{figure:.0f}" for figure in (seconds, megabytes, replayed)),
            )
        )
    head = "recording", "detector", "path RMSE, m", "poles"
    return {"check": table((*head, "check, s", "check, MB", "replay, s"), rows)}
