"""Drives the real node from the simulated Cycab over DDS, and draws what it published."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

os.environ.update(
    ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(20 + os.getpid() % 30)
)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from sensor_msgs.msg import LaserScan

from benchmarks.scenarios.trial import score_path
from smlam_ros.files.map_file import load_map, save_map
from smlam_ros.files.picture import Drawing, draw_map
from smlam_ros.geometry import Pose
from smlam_ros.sensing.frames import matrix_of
from smlam_ros.sensing.inputs import read_pose, read_scan, seconds_of
from smlam_ros.sensing.view import View
from smlam_ros.settings import Settings
from smlam_ros.simulation.cycab import MOUNT

SECONDS, RATE = 70, 4


def start(executable: str, **parameters: object) -> subprocess.Popen[bytes]:
    words = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    return subprocess.Popen([Path(sys.executable).with_name(executable), "--ros-args", *words])


def drive(map_file: Path) -> dict[str, dict[float, Any]]:
    """Return the messages of three topics, by their stamps."""
    rclpy.init()
    watcher = rclpy.create_node("demo")
    heard: dict[str, dict[float, Any]] = {"pose": {}, "truth": {}, "scan": {}}

    def listen(topic: str, kind: type) -> None:
        keep = heard[topic].__setitem__
        watcher.create_subscription(kind, topic, lambda m: keep(seconds_of(m.header.stamp), m), 200)

    listen("pose", PoseWithCovarianceStamped)
    listen("truth", PoseStamped)
    processes = [start("smlam_node", save_file=map_file)]
    try:
        while not watcher.count_subscribers("odom") and processes[0].poll() is None:
            rclpy.spin_once(watcher, timeout_sec=0.1)
        listen("scan", LaserScan)
        processes.append(start("smlam_simulator", rate=RATE, duration=SECONDS))
        while all(process.poll() is None for process in processes):
            rclpy.spin_once(watcher, timeout_sec=0.1)
    finally:
        for process in processes:
            process.send_signal(signal.SIGINT)
        failed = any([process.wait() for process in processes])  # noqa: C419
    if failed:
        sys.exit("A node failed; its message is above.")
    return heard


def main(folder: Path) -> None:
    print(f"Driving for {SECONDS} s at {RATE} times real time")
    with tempfile.TemporaryDirectory() as scratch:
        heard = drive(Path(scratch, "map.json"))
        saved = load_map(Path(scratch, "map.json"))
    stamps = sorted(set.intersection(*map(set, heard.values())))
    poses = [read_pose(heard["pose"][stamp].pose.pose) for stamp in stamps]
    views = (
        View(read_scan(heard["scan"][s]), matrix_of(MOUNT), Pose(), Settings()) for s in stamps
    )
    echoes = np.concatenate(
        [p.to_parent(v.echoes()[v.returns()]) for p, v in zip(poses, views, strict=True)]
    )
    route = np.array([pose.position for pose in poses])
    truth = np.array([read_pose(heard["truth"][stamp].pose).position for stamp in stamps])
    save_map(saved, folder / "map.json")
    draw_map(folder / "map.png", Drawing(route, saved, echoes))
    print(f"{len(saved.landmarks)} landmarks, path error {score_path(route, truth)[0]:.3f} m RMS")
    print(f"The picture is {folder / 'map.png'}")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except KeyboardInterrupt:
        sys.exit(130)
