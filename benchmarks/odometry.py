"""The recordings with no odometry, and with scans and odometry that are slow and pause."""

from __future__ import annotations

import json
import shutil
from pathlib import Path

import numpy as np

from smlam_ros import Odometry, Pose, Scan, Transform
from smlam_ros.files.bag import Bag
from smlam_ros.files.bag_inputs import choose_topics, read_inputs
from smlam_ros.files.bag_writer import BagWriter
from smlam_ros.files.parameters import load_settings

from . import check
from .common import OUT, in_parallel, table
from .recordings import RECORDINGS

_CASES = (
    *((name, "none") for name in ("intel", "aces", "fr079", "csail", "wean", "mines", "carpark")),
    *((name, "slow") for name in ("csail", "ual", "fr079")),
)
_PERIOD = 0.6  # s between the scans that are kept, at least
_PAUSE_EVERY, _PAUSES = 40, (5.0, 200.0)  # scans; and the shortest and the longest pause in s


def write_slow(source: Path, target: Path) -> tuple[list[float], list[float]]:
    """Keep one scan and one pose at 1.6 Hz, and put pauses in. Return the new and the old stamps.

    Every other scan lacks its first beam, as from a scanner that interlaces.
    """
    with Bag(source) as bag:
        inputs = [one.value for one in read_inputs(bag, choose_topics(bag, False, None, None))]
    times, *path = np.array([(r.stamp, *r.pose) for r in inputs if isinstance(r, Odometry)]).T
    path[2] = np.unwrap(path[2])
    random, paused, new, old = np.random.default_rng(1), 0.0, list[float](), list[float]()
    with BagWriter(target) as writer:
        for value in inputs:
            if isinstance(value, Transform) and value.static:
                writer.write("/tf_static", value.stamp, writer.messages.tf(value))
            if not isinstance(value, Scan) or (old and value.stamp < old[-1] + _PERIOD):
                continue
            old.append(value.stamp)
            paused += random.uniform(*_PAUSES) * (len(old) % _PAUSE_EVERY == 0)
            new.append(stamp := value.stamp + paused)
            pose = Pose(*(float(np.interp(value.stamp, times, part)) for part in path))
            first = len(old) % 2
            scan = value._replace(
                stamp=stamp,
                angle_min=value.angle_min + first * value.angle_increment,
                ranges=value.ranges[first:],
                intensities=value.intensities[first:],
            )
            writer.write("/odom", stamp, writer.messages.odometry(Odometry(stamp, pose)))
            writer.write("/scan", stamp, writer.messages.scan(scan))
    return new, old


def remove_pauses(folder: Path, new: list[float], old: list[float]) -> None:
    """Give a replay's paths their old stamps again, since the truth has no pauses."""
    for file in folder.glob("*.tum"):
        rows = np.loadtxt(file)
        nearest = abs(rows[:, :1] - new).argmin(1)
        rows[:, 0] += np.subtract(old, new)[nearest]
        np.savetxt(file, rows, "%.6f")


def row_of(name: str, odometry: str) -> list[str]:
    shutil.rmtree(folder := OUT / "odometry" / f"{name}_{odometry}", ignore_errors=True)
    folder.mkdir(parents=True)
    bag, params, given = RECORDINGS / name / "bag", folder / "vehicle.yaml", "odometry=none"
    if odometry == "slow":
        new, old = write_slow(bag, bag := folder / "bag")
        given = "odometry=wheels"
    check.measured("check", bag, "--out", params, "--set", given)
    check.measured("replay", bag, "--params", params, "--out", folder)
    if odometry == "slow":
        remove_pauses(folder, new, old)
    ready = json.loads((folder / "summary.json").read_text())["verdict"]["ready"]
    detector = ", ".join(np.atleast_1d(load_settings(params, []).detector))
    verdict = "Ready" if ready else "Not ready"
    return [name, odometry, detector, *check.figures(name, folder)[:4], verdict]


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    head = "recording", "odometry", "detector", "online, m", "in hindsight, m", "smear", "tracking"
    return {"odometry": table((*head, "verdict"), in_parallel(row_of, _CASES))}
