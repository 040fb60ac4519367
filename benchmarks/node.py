"""The live node over DDS, in real time, on a map of 1,024 landmarks, beside a bare rclpy node."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smlam_ros import Odometry, Pose, Scan, save_map
from smlam_ros.arrays import Points
from smlam_ros.geometry import interpolate
from smlam_ros.sensing.frames import link_at
from smlam_ros.simulation import scanner
from smlam_ros.simulation.cycab import MOUNT, Cycab
from smlam_ros.simulation.world import World, open_field

from . import scale
from .common import ROOT, alone, peak_megabytes, table

_WARM_UP, _SECONDS = 5.0, 40.0
_WIDE = np.linspace(-0.75, 0.75, 1081) * math.pi
_CASES = (  # the rate, the sweep, scan_matching, and whether RViz shows the vehicle
    (10, scanner.LMS2XX, "never", False),
    (10, scanner.LMS2XX, "never", True),
    (50, scanner.Sweep(_WIDE, 1 / 50 / 1440), "never", False),
    (40, scanner.Sweep(_WIDE, 1 / 40 / 1440), "always", True),
)
_NODE = "import sys; from smlam_ros.ros import smlam_node; sys.exit(smlam_node())"


class Load(NamedTuple):
    cpu: float  # of one core
    megabytes: float
    figures: dict[str, str]  # the node's last diagnostics
    scans: int  # sent


def _inputs(world: World, rate: int, sweep: scanner.Sweep) -> list[tuple[float, Any]]:
    """Return each input with the time at which its driver would send it."""
    ticks, random = list(Cycab(0, world, 0.0).drive(_WARM_UP + _SECONDS)), np.random.default_rng(0)
    inputs: list[tuple[float, Any]] = [(tick.odometry.stamp, tick.odometry) for tick in ticks]
    period = ticks[1].odometry.stamp
    for stamp in np.arange(0.0, ticks[-2].odometry.stamp, 1.0003 / rate).tolist():  # its own clock
        number, share = divmod(stamp / period, 1)
        before, after = (
            tick.truth.then(Pose(*MOUNT.translation[:2])) for tick in ticks[int(number) :][:2]
        )
        velocity, turn = (after.position - before.position) / period, before.step_to(after).yaw
        start = interpolate(before, after, share)
        scan = scanner.scan(world, stamp, start, velocity, turn / period, random, sweep=sweep)[0]
        inputs.append((stamp + sweep.time_increment * len(sweep.angles), scan))
    return sorted(inputs, key=lambda timed: timed[0])


def _cpu_seconds(process: int) -> float:
    threads = Path(f"/proc/{process}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def _feed(command: list[str], inputs: list[tuple[float, Any]], watched: bool) -> Load:
    """Play the drivers, and listen as RViz and a controller would."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry as OdometryMessage
    from rclpy.serialization import serialize_message
    from sensor_msgs.msg import LaserScan
    from tf2_msgs.msg import TFMessage
    from visualization_msgs.msg import MarkerArray

    from smlam_ros.ros.common import LATCHED, messages

    rclpy.init()
    node, reports = rclpy.create_node("drivers"), list[Any]()
    scans, odometry = (
        node.create_publisher(LaserScan, "scan", 50),
        node.create_publisher(OdometryMessage, "odom", 50),
    )
    tf, static = (
        node.create_publisher(TFMessage, "/tf", 100),
        node.create_publisher(TFMessage, "/tf_static", LATCHED),
    )
    static.publish(messages.tf(MOUNT))
    for kind, topic in (
        (MarkerArray, "landmarks"),
        *[(MarkerArray, "vehicle")] * watched,
        (PoseWithCovarianceStamped, "pose"),
        (TFMessage, "/tf"),
    ):
        node.create_subscription(kind, topic, lambda _: None, 1, raw=True)  # never taken
    watcher = rclpy.create_node("watcher")
    watcher.create_subscription(DiagnosticArray, "/diagnostics", reports.append, 1)
    process = subprocess.Popen([sys.executable, *command], cwd=ROOT, stderr=subprocess.DEVNULL)
    try:
        while not odometry.get_subscription_count() and process.poll() is None:
            time.sleep(0.1)
        start, schedule = time.time() + 4.0, []
        for due, value in inputs:
            value = value._replace(stamp=start + value.stamp)
            if isinstance(value, Odometry):
                link = link_at(value.stamp, value.frame, value.child_frame, value.pose)
                sent = [(odometry, messages.odometry(value)), (tf, messages.tf(link))]
            else:
                sent = [(scans, messages.scan(value))]
            schedule += [(start + due, to, serialize_message(message)) for to, message in sent]
        began = None
        for due, publisher, data in schedule:
            time.sleep(max(due - time.time(), 0))
            publisher.publish(data)
            if began is None and due >= start + _WARM_UP:
                began = _cpu_seconds(process.pid)
        cpu = (_cpu_seconds(process.pid) - (began or 0)) / _SECONDS
        time.sleep(1.1)
        rclpy.spin_once(watcher, timeout_sec=1.0)
        figures = {pair.key: pair.value for report in reports for pair in report.status[0].values}
        sent_scans = sum(isinstance(value, Scan) for _, value in inputs)
        return Load(cpu, peak_megabytes(process.pid), figures, sent_scans)
    finally:
        process.kill()
        rclpy.shutdown()


def _route(poles: Points) -> tuple[Points, Points]:
    """Return a circle among the poles, and the poles that are not in its way."""
    route = poles.mean() + 40 * np.exp(1j * np.arange(0, math.tau, 0.1 / 40))
    return route, poles[abs(poles[:, None] - route).min(1) > 0.6]


def main() -> dict[str, str]:
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    os.environ.setdefault("ROS_DOMAIN_ID", str(50 + os.getpid() % 50))
    poles, pipeline, _ = scale.mapped("gpf", 1_024)
    world, rows = open_field(*_route(poles)), []
    with tempfile.TemporaryDirectory() as folder:
        saved = pipeline.snapshot()._replace(pose=Cycab(0, world).pose, calibration_covariance=())
        save_map(saved, f"{folder}/map.json")
        ours = ["-c", _NODE, "--ros-args", "-p", f"map_file:={folder}/map.json"]
        for rate, sweep, matching, watched in _CASES:
            inputs = _inputs(world, rate, sweep)
            bare = alone(_feed, [str(ROOT / "benchmarks" / "bare_node.py")], inputs, watched)
            load = alone(_feed, [*ours, "-p", f"scan_matching:={matching}"], inputs, watched)
            rows.append(
                (
                    f"{len(sweep.angles):,} beams at {rate} Hz",
                    f"`{matching}`",
                    "yes" if watched else "no",
                    f"{load.cpu:.1%}",
                    f"{bare.cpu:.1%}",
                    f"{load.cpu / bare.cpu:.2f}",
                    f"{load.megabytes:.0f}",
                    f"{load.scans - int(load.figures['scans_used'])} of {load.scans:,}",
                    load.figures["latency_ms_p99"],
                )
            )
    head = (
        "scanner",
        "scan matching",
        "`vehicle` shown",
        "CPU",
        "the bare node's",
        "ratio",
        "MB",
        "scans dropped",
        "scan to TF at p99, ms",
    )
    return {"node": table(head, rows)}
