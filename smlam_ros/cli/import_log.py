"""Turn ACFR .mat logs or a CARMEN log into a ROS 2 bag."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

from tqdm import tqdm

from ..errors import SmlamError
from ..files.bag_writer import BagWriter
from ..files.file_set import new_folder
from ..files.logs.acfr import is_matlab, read_acfr
from ..files.logs.carmen import Log, Motion, read_carmen
from ..sensing.frames import link_at
from ..sensing.inputs import Scan

_ORIGIN = 1e9  # s; added to a clock that starts near 0, a stamp that TF takes to mean "the latest"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="the .mat files of one ACFR drive, or one CARMEN log, plain or gzipped",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="BAG", help="a new folder")


def run(options: argparse.Namespace) -> None:
    out: Path = options.out
    if os.path.lexists(out):
        raise SmlamError(f"{out} exists already; remove it, or write somewhere else")
    log = _read(options.files)
    with new_folder(out) as bag:
        _write(log, bag)
    for note in log.notes:
        print(f"smlam: {note}", file=sys.stderr)
    duration = log.scans[-1].stamp - log.scans[0].stamp
    counts = f"{len(log.scans)} scans and {len(log.motions)} odometry poses"
    print(f"{counts} in {duration:.1f} s. The bag is {out}")


def _read(paths: list[Path]) -> Log:
    for path in paths:
        if not path.is_file():
            cause = "it is not a regular file" if path.exists() else "there is no such file"
            raise SmlamError(f"cannot read {path}: {cause}")
    others = [path for path in paths if not is_matlab(path)]
    if not others:
        return read_acfr(paths)
    if len(paths) > 1:
        raise SmlamError(f"{others[0]} is not a MATLAB file, and a CARMEN log is imported alone")
    return read_carmen(paths[0])


def _write(log: Log, path: Path) -> None:
    events: list[tuple[float, Motion | Scan]] = [
        (motion.odometry.stamp, motion) for motion in log.motions
    ]
    events += [(scan.stamp, scan) for scan in log.scans]
    events.sort(key=lambda event: event[0])
    origin = _ORIGIN if events[-1][0] < _ORIGIN / 10 else 0.0
    with BagWriter(path) as bag:
        start = origin + events[0][0]
        mount = link_at(start, "base_link", "laser", log.mount)
        bag.write("/tf_static", start, bag.messages.tf(mount))
        for time, event in tqdm(events, disable=None, leave=False):
            stamp = origin + time
            if isinstance(event, Scan):
                bag.write("/scan", stamp, bag.messages.scan(event._replace(stamp=stamp)))
            else:
                odometry = event.odometry._replace(stamp=stamp)
                message = bag.messages.odometry(odometry, event.speed, event.turn_rate)
                bag.write("/odom", stamp, message)
