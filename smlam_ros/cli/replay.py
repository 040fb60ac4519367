"""Map a bag, or localize it on a map."""

from __future__ import annotations

import argparse
from pathlib import Path

from tqdm import tqdm

from ..advice.drive import abandon_rest
from ..errors import SmlamError
from ..files.bag import ODOMETRY, TF, Bag
from ..files.bag_inputs import choose_topics, read_inputs
from ..files.map_file import load_map
from ..files.parameters import load_settings
from ..pipeline import Pipeline
from ..process import freeze_imports
from ..sensing.inputs import Odometry, Transform
from ..settings import Settings
from . import options as shared
from .results import Results, result_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_bag(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    shared.add_settings(parser)
    parser.add_argument("--map", metavar="FILE", help="a map.json or a survey to start from")


def run(options: argparse.Namespace) -> None:
    given = {"map_file": options.map, "scan_topics": options.scan_topic}
    overrides = {name: value for name, value in given.items() if value}
    settings = load_settings(options.params, options.set, **overrides)
    map_path = Path(settings.map_file).expanduser() if settings.map_file else None
    warnings: list[str] = []
    saved = load_map(map_path, settings=settings, warn=warnings.append) if map_path else None
    for warning in warnings:  # before the long run, which may fail because of them
        shared.warn(warning)
    pipeline = Pipeline(settings, saved)
    results = Results(pipeline, saved.grid if saved else None)
    if options.out.exists() and not options.out.is_dir():
        raise SmlamError(f"--out {options.out} is a file; it must be a folder")
    files = result_files(options.out)
    if map_path and map_path.resolve() in [file.resolve() for file in files.files]:
        raise SmlamError(f"the results would overwrite the map {map_path}; give another --out")

    with Bag(options.bag) as bag:
        external = settings.detector == "external"
        named = options.scan_topic
        if not external and settings.scan_topics != Settings.scan_topics:
            named = settings.scan_topics
        topics = choose_topics(bag, external, named, options.odom_topic, settings.scan_type)
        freeze_imports()
        play(bag, topics, results)

    troubles = bag.warnings + _troubles(pipeline, results)
    # The summary has times in it, so it differs even when the same command is run again.
    with files.replacing(lambda file: file.name != "summary.json") as folder:
        summary = results.write(folder, warnings + troubles)
    for trouble in troubles:
        shared.warn(trouble)
    shared.tell_what_was_kept(files)
    walls = f"{summary['walls']} walls, " * settings.uses_walls
    print(
        f"{summary['scans']} scans, {summary['landmarks']} landmarks, {walls}"
        f"{summary['scan_ms']['mean']:.2f} ms a scan. The results are in {options.out}"
    )
    faults = summary["verdict"]["problems"]
    head = "Not ready: do not drive by this result." if faults else "Ready."
    lines = [head, f"Replay: {results.run.summary()}.", *shared.numbered(faults)]
    print("Verdict", *(f"  {line}" for line in lines), sep="\n")


def play(bag: Bag, topics: set[tuple[str, str]], results: Results) -> None:
    """Run the whole bag through the results' pipeline."""
    pipeline = results.run.pipeline
    scans = sum(bag.topics[topic, kind] for topic, kind in topics if kind not in (ODOMETRY, TF))
    with tqdm(desc="replaying", total=scans, unit="scan", disable=None, leave=False) as progress:
        for value, _, _ in read_inputs(bag, topics):
            pipeline.add(value)
            for step in pipeline.process():
                results.add(step)
            if not isinstance(value, Odometry | Transform):
                progress.update()
    abandon_rest(pipeline.inputs, pipeline.tally)
    results.finish()


def _troubles(pipeline: Pipeline, results: Results) -> list[str]:
    """Return what went wrong. Raise it if it left nothing worth writing."""
    tally = pipeline.tally
    causes = dict(tally.causes)
    if not results.run.states:
        fallback = "none lies within the odometry's time"
        raise SmlamError(f"no scan could be used: {'; '.join(causes.values()) or fallback}")
    if blindness := pipeline.blindness():
        raise SmlamError(f"no landmark was detected: {blindness}")
    warnings = [
        cause + (f" ({tally.dropped[kind]} dropped)" if tally.dropped[kind] else "")
        for kind, cause in causes.items()
    ]
    if lost := results.run.states["lost"]:
        warnings.append(f"the pose was lost in {lost} of the scans")
    if not results.run.states["tracking"] and pipeline.last:
        outcome = "landmarks never held the pose" if results.poses else "the vehicle was not found"
        warnings.append(f"{outcome}: {pipeline.last.reason}")
    elif not pipeline.estimator.size:
        warnings.append("the map is empty: it takes some driving among landmarks to verify them")
    return warnings
