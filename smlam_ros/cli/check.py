"""Report on a bag's topics, timing, frames and intensities, and suggest a parameter file."""

from __future__ import annotations

import argparse
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ..advice.settings import advise
from ..arrays import Floats
from ..files.bag import POSES, SCAN, Bag
from ..files.bag_inputs import choose_topics, read_inputs
from ..files.parameters import format_parameters
from ..files.text import write_atomically
from ..sensing.inputs import Odometry, Scan, Transform, fault_of
from ..sensing.ordering import InputQueue
from ..sensing.tally import Tally
from ..settings import Settings
from . import options as shared

_SAMPLE = 600  # scans


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_bag(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="write the suggested parameters here"
    )


def run(options: argparse.Namespace) -> None:
    tally, scans, frames = Tally(), [], set()
    queue = InputQueue(Settings(), tally)
    times: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    with Bag(options.bag) as bag:
        print("Topics")
        for (topic, kind), count in sorted(bag.topics.items()):
            print(f"  {topic:<28} {kind:<40} {count:>8}")
        named = {name.lstrip("/") for name in options.scan_topic}
        kinds = {kind for topic, kind in bag.topics if not named or topic[1:] in named}
        external = SCAN not in kinds and POSES in kinds
        topics = choose_topics(bag, external, options.scan_topic, options.odom_topic)
        stride = sum(bag.topics[topic, SCAN] for topic, _ in topics) // _SAMPLE + 1
        for value, topic, received in read_inputs(bag, topics):
            if isinstance(value, Transform):
                queue.add_transform(value)
                continue
            times[topic].append((value.stamp, received))
            if isinstance(value, Odometry):
                queue.add_odometry(value)
            else:
                queue.add_scan(value)
                frames.add(value.frame)
            if isinstance(value, Scan) and len(times[topic]) % stride == 0 and not fault_of(value):
                scans.append(value)
            list(queue.ready())
        queue.abandon()

    _print_timing(times)
    _print_frames(queue, frames)
    if tally.dropped["no_odometry"] <= 2 < tally.received["odometry"]:
        tally.causes.pop("no_odometry", None)
    problems = bag.warnings + list(tally.causes.values())
    values: dict[str, Any] = {"detector": "external" if external else "reflector"}
    if len(scan_topics := sorted(topic for topic, kind in topics if kind == SCAN)) > 1:
        values["scan_topics"] = scan_topics
    if scans:
        advice = advise(scans)
        _print_histogram(advice.intensities)
        values |= advice.values
        problems += [advice.problem] if advice.problem else []
    print("\nProblems", *(f"  {problem}" for problem in problems or ["none"]), sep="\n")
    print(f"\nSuggested parameters\n{format_parameters(values)}", end="")
    if options.out:
        write_atomically(options.out, format_parameters(values))


def _print_timing(times: dict[str, list[tuple[float, float]]]) -> None:
    print("\nTiming (the delay is from a message's stamp to its recording)")
    for topic, pairs in sorted(times.items()):
        stamps, received = np.array(pairs).T
        steps, delays = np.diff(stamps), 1e3 * (received - stamps)
        period = float(steps[steps > 0].mean()) if (steps > 0).any() else math.inf
        print(
            f"  {topic:<28} {1 / period:.1f} Hz, longest gap {steps.max(initial=0):.2f} s, "
            f"{(steps <= 0).sum()} stamps out of order, "
            f"delay {np.median(delays):.0f} ms (at most {delays.max():.0f})"
        )


def _print_frames(queue: InputQueue, sensors: set[str]) -> None:
    print(f"\nFrames\n  odometry: {queue.odom_frame or '?'} -> {queue.base_frame or '?'}")
    for link in queue.frames.links():
        print(f"  {'/tf_static' if link.static else '/tf'}: {link.parent} -> {link.child}")
    for frame in sorted(sensors):
        mount = queue.frames.lookup(queue.base_frame, frame)
        if mount is None:
            print(f"  sensor {frame}: no mount")
        else:
            x, y, z = mount[:3, 3]
            yaw = math.degrees(math.atan2(mount[1, 0], mount[0, 0]))
            inverted = ", upside down" if mount[2, 2] < 0 else ""
            print(
                f"  sensor {frame}: at ({x:.2f}, {y:.2f}, {z:.2f}) m, facing {yaw:.0f}°{inverted}"
            )


def _print_histogram(levels: Floats) -> None:
    if not len(levels):
        return
    print("\nIntensities (the bars are logarithmic)")
    rows, lit = [("0", int((levels <= 0).sum()))], levels[levels > 0]
    if len(lit) and lit.min() == lit.max():
        rows.append((f"{lit[0]:g}", len(lit)))
    elif len(lit):
        counts, edges = np.histogram(lit, 12)
        rows += [(f"{edges[n]:.5g} to {edges[n + 1]:.5g}", int(c)) for n, c in enumerate(counts)]
    for label, count in rows:
        print(f"  {label:>20} {count:>9} {'#' * math.ceil(7 * math.log10(count + 1))}")
