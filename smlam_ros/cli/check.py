"""Set a vehicle up from one drive: try it, give a verdict, and write a parameter file."""

from __future__ import annotations

import argparse
import math
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..advice.drive import Drive
from ..advice.proposal import Proposal
from ..advice.setup import set_up
from ..advice.verdict import can_replay, judge
from ..arrays import Floats
from ..errors import SmlamError
from ..files.bag import CLOUD, POSES, SCAN, Bag
from ..files.bag_inputs import choose_topics, read_inputs
from ..files.file_set import FileSet, full_path
from ..files.text import write_atomically
from ..pipeline import Pipeline
from ..process import freeze_imports
from ..sensing.inputs import Odometry, Transform
from ..sensing.ordering import InputQueue
from . import options as shared
from .check_picture import draw_setup
from .replay import play
from .results import Results

_Times = dict[str, list[tuple[float, float]]]  # by topic: each message's stamp, and when it came


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_bag(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="write the parameters here, and a picture beside"
    )
    shared.add_settings(parser)


def run(options: argparse.Namespace) -> None:
    out, proposal = options.out, Proposal(shared.given_values(options))
    if out and (out.is_dir() or out.suffix.lower() in (".png", ".json", ".csv")):
        raise SmlamError(f"--out {out} must name a parameter file, such as vehicle.yaml")
    freeze_imports()
    with (
        Bag(options.bag) as bag,
        tqdm(desc="reading", unit="scan", disable=None, leave=False) as bar,
    ):
        chosen = _topics(bag, options, proposal)
        drive, times, frames = _read(bag, chosen, proposal, bar)
        warnings = []
        if not drive.tally.received["odometry"] and "odometry" not in proposal.pinned:
            if hint := drive.queue.odometry_hint():
                warnings.append(f"no odometry was found, so none is used. {hint}")
            proposal.propose("odometry", "none", "the bag has no odometry")
            drive, times, frames = _read(bag, chosen, proposal, bar)

        def begin(stage: str) -> Callable[[], object]:
            bar.set_description(stage, refresh=False)
            bar.reset(len(drive.sweeps))
            return bar.update  # type: ignore[no-any-return]

        setup = set_up(drive, proposal, begin)

    results = _replayed(options.bag, chosen, setup.proposal) if can_replay(setup) else None
    verdict = judge(drive, setup, warnings + bag.warnings, results.run if results else None)
    if out and results:
        path = full_path(out) if out.is_symlink() else out
        files = FileSet(path, [picture := path.with_suffix(".png")])
        with files.replacing(lambda _: True) as folder:
            write_atomically(folder / path.name, setup.proposal.text())
            draw_setup(folder / picture.name, setup, results)
        shared.tell_what_was_kept(files)
        verdict.lines.append(
            f"Wrote {out} and {picture}. Next: {_replay_command(options, setup.proposal)}"
        )
    elif out:
        verdict.lines.append(f"{out} is not written, since no parameters would work.")
    print("Verdict", *(f"  {line}" for line in verdict.lines), sep="\n")
    _print_section("Problems", shared.numbered(verdict.problems) or ["none"])
    if setup.notes:
        _print_section("Notes", setup.notes)
    print(f"\nSuggested parameters\n{setup.proposal.text()}", end="")
    topics = sorted(bag.topics.items())
    _print_section("Topics", (f"{name:<28} {kind:<40} {n:>8}" for (name, kind), n in topics))
    _print_timing(times)
    _print_frames(drive.queue, frames)
    _print_histogram(setup.echoes.intensities)


def _read(
    bag: Bag, topics: set[tuple[str, str]], proposal: Proposal, bar: tqdm
) -> tuple[Drive, _Times, set[str]]:
    """Return the part that is tried, its messages' times, and the sensors' frames."""
    drive, frames = Drive(proposal.settings()), set()
    times: _Times = defaultdict(list)
    for value, topic, received in read_inputs(bag, topics):
        drive.add(value)
        if not isinstance(value, Transform):
            times[topic].append((value.stamp, received))
        if not isinstance(value, Odometry | Transform):
            frames.add(value.frame)
            bar.total = drive.capacity
            bar.update(len(drive.sweeps) - bar.n)
        if drive.full:
            break
    drive.finish()
    return drive, times, frames


def _replayed(path: Path, topics: set[tuple[str, str]], proposal: Proposal) -> Results:
    """The trial runs had a thinned part of the bag. The verdict is on what a replay will do."""
    results = Results(Pipeline(proposal.settings()))
    with Bag(path) as bag:
        play(bag, topics, results)
    return results


def _topics(bag: Bag, options: argparse.Namespace, proposal: Proposal) -> set[tuple[str, str]]:
    """Choose them, and propose `scan_topics` if replay would choose otherwise."""
    named = options.scan_topic or proposal.pinned.get("scan_topics", [])
    endings = tuple("/" + name.lstrip("/") for name in named)
    kinds = {kind for topic, kind in bag.topics if not named or topic.endswith(endings)}
    # Beside detections, a cloud is seldom the sensor to use, and may be just their picture.
    external = SCAN not in kinds and POSES in kinds and proposal.settings().scan_type == "auto"
    if "detector" in proposal.pinned:
        external = proposal.pinned["detector"] == "external"
    scans, scan_type = options.scan_topic if external else named, proposal.settings().scan_type
    topics = choose_topics(bag, external, scans, options.odom_topic, scan_type)
    chosen = sorted(topic for topic, kind in topics if kind in (SCAN, CLOUD))
    if any(kind == CLOUD for _, kind in topics):
        proposal.propose("scan_topics", chosen, "the point clouds in the bag")
    elif sum(kind == SCAN for _, kind in bag.topics) > 1 and chosen not in ([], ["/scan"]):
        proposal.propose("scan_topics", chosen, "--scan-topic")
    return topics


def _replay_command(options: argparse.Namespace, proposal: Proposal) -> str:
    """Return the command, with the topics that no parameter can name."""
    words = ["smlam", "replay", options.bag, "--params", options.out, "--out", "result"]
    if proposal.settings().detector == "external":
        words += [word for topic in options.scan_topic for word in ("--scan-topic", topic)]
    words += ["--odom-topic", options.odom_topic] if options.odom_topic else []
    return shlex.join(map(str, words))


def _print_section(title: str, lines: Iterable[str]) -> None:
    print(f"\n{title}", *(f"  {line}" for line in lines), sep="\n")


def _print_timing(times: _Times) -> None:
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
