"""`smlam replay` as a whole process: starting, reading the bag, mapping, and writing every file."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .common import ROOT, table
from .recordings import RECORDINGS


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    rows = []
    for name in ("carpark", "woods", "victoria", "intel"):
        with tempfile.TemporaryDirectory() as folder:
            params = ROOT / "config" / "recordings" / f"{name}.yaml"
            words = "replay", RECORDINGS / name / "bag", "--params", params, "--out", folder
            began = time.perf_counter()
            subprocess.run([sys.executable, "-m", "smlam_ros", *map(str, words)], check=True)
            seconds = time.perf_counter() - began
            lines = Path(folder, "trajectory.tum").read_text().splitlines()
            mean = json.loads(Path(folder, "summary.json").read_text())["scan_ms"]["mean"]
        driven = float(lines[-1].split()[0]) - float(lines[0].split()[0])
        rows.append((name, f"{driven:.0f}", f"{seconds:.1f}", f"{driven / seconds:.0f}", mean))
    head = "recording", "driven, s", "replayed, s", "times real time", "a scan, ms"
    return {"replay": table(head, rows)}
