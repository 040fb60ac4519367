"""Whole replays beside the last release and the prototype, and a Cycab scan beside that release."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from queue import SimpleQueue

import yaml

from smlam_ros.files.parameters import format_parameters, load_settings

from . import check
from .common import OUT, ROOT, table
from .recordings import RECORDINGS

RELEASE = "1d80257"  # the last with a Kalman filter in place of the keyframe graph
_PROTOTYPE = RECORDINGS.parent / "prototypes" / "scan_graph.py"
_CASES = (
    *((name, RELEASE) for name in ("victoria", "woods", "dlr", "csail")),
    *((name, "prototype") for name in ("intel", "aces", "csail")),
    ("Cycab", RELEASE),
)
_CYCAB = """
import time
from smlam_ros import Pipeline, Settings
from smlam_ros.simulation.cycab import MOUNT, Cycab

inputs = [value for tick in Cycab(0).drive(180) for value in (tick.odometry, tick.scan) if value]
pipeline, scans, start = Pipeline(Settings()), 0, time.process_time()
for value in (MOUNT, *inputs):
    pipeline.add(value)
    scans += len(pipeline.process())
print("ms a scan:", 1e3 * (time.process_time() - start) / scans)
"""
_Command = tuple[Path, Sequence[object]]  # the folder that holds the package, and Python's words


def side_by_side(core: int, *commands: _Command) -> list[float]:
    """Return each one's CPU time. They share one core, whose speed is then the same for all."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    processes, times = [], []
    for root, words in commands:
        environment = os.environ | threads | {"PYTHONPATH": str(root)}
        command = [sys.executable, *map(str, words)]
        output, errors = subprocess.PIPE, subprocess.DEVNULL
        processes.append(
            subprocess.Popen(command, cwd=root, env=environment, stdout=output, stderr=errors)
        )
        os.sched_setaffinity(processes[-1].pid, {core})
    for process in processes:
        assert process.stdout is not None
        printed, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{process.args!r} failed")
        own = re.search(rb"ms a scan: (.*)", printed)
        times.append(float(own[1]) if own else usage.ru_utime + usage.ru_stime)
    return times


def _replay(name: str, params: Path, out: Path) -> list[object]:
    return [
        "-m",
        "smlam_ros",
        "replay",
        RECORDINGS / name / "bag",
        "--params",
        params,
        "--out",
        out,
    ]


def _for_release(params: Path, release: Path, target: Path) -> Path:
    """Write the parameters that the release knows. It can shift only the scans' stamps."""
    settings = load_settings(params, [])
    known = re.findall(
        r"^    (\w+): .* = setting", (release / "smlam_ros/settings.py").read_text(), re.M
    )
    given = yaml.safe_load(params.read_text())["/**"]["ros__parameters"]
    given["scan_time_offset"] = settings.scan_time_offset - settings.odometry_time_offset
    target.write_text(format_parameters({key: given[key] for key in known if key in given}))
    return target


def _commands(name: str, peer: str, release: Path, scratch: Path) -> tuple[_Command, _Command]:
    if name == "Cycab":
        return (ROOT, ["-c", _CYCAB]), (release, ["-c", _CYCAB])
    params = OUT / "check" / name / "vehicle.yaml"
    ours = ROOT, _replay(name, params, scratch / "ours")
    if peer != RELEASE:
        return ours, (scratch, [_PROTOTYPE, RECORDINGS / name / "bag", scratch / "theirs"])
    theirs = _for_release(params, release, scratch / "theirs.yaml")
    return ours, (release, _replay(name, theirs, scratch / "theirs"))


def main() -> dict[str, str]:
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode or not RECORDINGS.exists():
        print(f"skipped: it needs the recordings, and the commit {RELEASE}")
        return {}
    check.write_missing_files()
    cores: SimpleQueue[int] = SimpleQueue()
    for core in os.sched_getaffinity(0):
        cores.put(core)

    def row_of(case: tuple[str, str]) -> list[str]:
        with tempfile.TemporaryDirectory() as scratch:
            core, commands = cores.get(), _commands(*case, Path(release), Path(scratch))
            try:
                ours, theirs = side_by_side(core, *commands)
            finally:
                cores.put(core)
        unit = "ms a scan" if case[0] == "Cycab" else "s"
        return [*case, f"{ours:.1f} {unit}", f"{theirs:.1f}", f"{ours / theirs:.2f}"]

    with tempfile.TemporaryDirectory() as release, ThreadPoolExecutor(cores.qsize()) as pool:
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        rows = list(pool.map(row_of, _CASES))
    return {"speed": table(("drive", "beside", "ours", "theirs", "ratio"), rows)}
