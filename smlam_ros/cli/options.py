"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_bag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", type=Path, metavar="BAG", help="a bag's folder, or a .mcap, .db3 or .bag"
    )
    parser.add_argument(
        "--scan-topic",
        action="append",
        default=[],
        metavar="TOPIC",
        help="the scans or detections, if there are several; repeat it for each scanner",
    )
    parser.add_argument("--odom-topic", metavar="TOPIC", help="the odometry, if there are several")


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--params", type=Path, metavar="FILE", help="a ROS 2 parameter file")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="one parameter"
    )
