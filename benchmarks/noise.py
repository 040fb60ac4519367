"""The recordings with all noise parameters of `smlam check`'s file scaled down and up."""

from __future__ import annotations

import dataclasses
import tempfile
from pathlib import Path

from smlam_ros.files.parameters import format_parameters, load_settings

from . import check
from .common import OUT, in_parallel, table
from .recordings import RECORDINGS

_SCALES = 0.8, 1.25


def scaled(name: str, scale: float) -> str:
    settings = load_settings(OUT / "check" / name / "vehicle.yaml", [])
    noise = {key: value * scale for key, value in settings.values().items() if "_stddev" in key}
    with tempfile.TemporaryDirectory() as folder:
        params = Path(folder, "vehicle.yaml")
        params.write_text(format_parameters(dataclasses.replace(settings, **noise).values()))
        check.measured("replay", RECORDINGS / name / "bag", "--params", params, "--out", folder)
        online, final, smear, tracking, _ = check.figures(name, Path(folder))
    return f"{online}; {final}" if online else f"smear {smear}; tracking {tracking}"


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    check.write_missing_files()
    cells = in_parallel(scaled, [(name, scale) for name in check.NAMES for scale in _SCALES])
    rows = zip(check.NAMES, cells[::2], cells[1::2], strict=True)
    return {"noise": table(("recording", *(f"times {scale}" for scale in _SCALES)), rows)}
