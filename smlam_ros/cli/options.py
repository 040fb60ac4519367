"""Arguments and messages that several commands share."""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from ..files.file_set import FileSet
from ..files.parameters import find_parameter_file, load_settings, read_parameters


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


def given_values(options: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that --params and --set name, checked."""
    values = load_settings(options.params, options.set).values()
    names = {re.split(":?=", assignment)[0].strip() for assignment in options.set}
    if options.params:
        names |= read_parameters(find_parameter_file(options.params)).keys()
    return {name: value for name, value in values.items() if name in names}


def warn(message: str) -> None:
    print(f"smlam: warning: {message}", file=sys.stderr)


def tell_what_was_kept(files: FileSet) -> None:
    if files.kept:
        print(f"smlam: the files that were there before are kept in {files.kept}", file=sys.stderr)


def numbered(texts: list[str]) -> list[str]:
    return [f"{number}. {text}" for number, text in enumerate(texts, 1)]
