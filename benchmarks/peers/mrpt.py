"""Builds and runs the C++ drivers of MRPT's methods."""

from __future__ import annotations

import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from smlam_ros import Pose

from ..common import OUT
from .drive import Run

_LIBRARIES = "slam maps obs poses bayes math system core serialization rtti config"


def build(driver: str) -> bool:
    """Compile a driver. Say if that worked, which takes Debian's libmrpt-slam-dev."""
    source, program = Path(__file__).with_name(f"{driver}.cpp"), OUT / driver
    if program.exists() and program.stat().st_mtime > source.stat().st_mtime:
        return True
    if not (folders := list(Path("/usr/include/mrpt").glob("*/include"))):
        print("MRPT is left out: install Debian's libmrpt-slam-dev")
        return False
    OUT.mkdir(parents=True, exist_ok=True)
    includes = [f"-I{folder}" for folder in (*folders, "/usr/include/eigen3", "/usr/include/mrpt")]
    libraries = [f"-lmrpt-{name}" for name in _LIBRARIES.split()]
    command = ["c++", "-O3", "-std=c++17", *includes, str(source), "-o", str(program), *libraries]
    return subprocess.run(command).returncode == 0


def run(driver: str, arguments: Iterable[object], data: bytes, stamps: Sequence[float]) -> Run:
    done = subprocess.run([OUT / driver, *map(str, arguments)], input=data, capture_output=True)
    rows: dict[str, list[list[float]]] = {"P": [], "L": [], "M": []}
    for kind, *parts in filter(None, map(str.split, done.stdout.decode().splitlines())):
        if kind in rows:
            rows[kind].append(list(map(float, parts)))
    poses = [(stamp, Pose(*row[:3])) for stamp, row in zip(stamps, rows["P"], strict=False)]
    megabytes = rows["M"][0][0] / 1e3 if rows["M"] else 0.0
    times = np.array([row[3] for row in rows["P"]])
    return Run(poses, [Pose(*row) for row in rows["L"]], times, megabytes)
