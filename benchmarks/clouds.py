"""What it costs to make a scan of a 3D lidar's cloud."""

from __future__ import annotations

import math
import time

import numpy as np

from smlam_ros import Pose, Settings
from smlam_ros.sensing.clouds import read_cloud
from smlam_ros.sensing.flattening import Flattener
from smlam_ros.sensing.frames import matrix_of
from smlam_ros.simulation import scanner
from smlam_ros.simulation.cycab import MOUNT
from smlam_ros.simulation.world import car_park

from .common import table
from .scenarios.clouds import LAYOUTS, cloud_of

_RINGS, _COLUMNS, _RATE, _CLOUDS = 128, 1_024, 10, 30


def main() -> dict[str, str]:
    from rclpy.serialization import deserialize_message, serialize_message

    from smlam_ros.ros.common import messages

    world, random, rows = car_park(0), np.random.default_rng(0), []
    sweep = scanner.Sweep(-math.tau * np.arange(_COLUMNS) / _COLUMNS, 1 / _RATE / _COLUMNS)
    for driver in LAYOUTS:
        flattener, costs = Flattener(Settings().cloud_band), []
        for place in world.route[:: len(world.route) // _CLOUDS].tolist():
            scan = scanner.scan(
                world, 0.0, Pose(place.real, place.imag), 0j, 0.0, random, sweep=sweep
            )[0]
            stamp, points = cloud_of(scan, driver, np.linspace(-22.5, 22.5, _RINGS).tolist())
            message = messages.cloud(messages.header(stamp, scan.frame), points, dense=False)
            data, start = serialize_message(message), time.process_time()
            message, received = deserialize_message(data, type(message)), time.process_time()
            flattener.scan_of(read_cloud(message), matrix_of(MOUNT))
            costs.append((points.size, received - start, time.process_time() - received))
        size, *seconds = np.mean(costs, 0)
        times = (f"{1e3 * one:.1f}" for one in seconds)
        rows.append((driver, f"{size:,.0f}", *times, f"{_RATE * sum(seconds):.1%}"))
    head = "layout", "points", "rclpy's decoding, ms", "to a scan, ms", "of a core at 10 Hz"
    return {"clouds": table(head, rows)}
