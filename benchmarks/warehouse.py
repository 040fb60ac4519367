"""The warehouse trials, where they lie beside the checkout in ../shared/trials."""

from __future__ import annotations

import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from smlam_ros import Pipeline, load_map
from smlam_ros.process import freeze_imports

from .common import alone, in_parallel, table
from .recordings import TRIALS, feed, module

_DRIVES = ((13, 7), (14, 8))  # seeds and layouts that nothing has been tuned on
_NAMES = {
    "survey": "on a survey, cylinders",
    "mixed": "cylinders and strips",
    "miscalibrated": "scans 40 ms late",
    "bumped": "one reflector moved 5 cm",
    "two_scanners": "two scanners",
    "walkers_survey": "among people in vests",
    "map": "mapping, cylinders",
    "tape": "mapping, strips",
    "walkers": "mapping among people in vests",
}
_COLUMNS = {
    "position_mm": "position, mm",
    "heading_deg": "heading, °",
    "dock_mm": "between dockings, mm",
    "map_mm": "map, mm",
    "extra": "extra landmarks",
}


def _prepared(name: str, seed: int, layout: int, folder: Path) -> dict[str, Any]:
    """Record the drive, and return the parameters that the trial prescribes."""
    trials = module("warehouse")
    trial = trials.TRIALS[name]
    trials.record(dataclasses.replace(trial.scene, layout=layout), folder, seed)
    topics = [word for topic, _ in trial.scene.scanners for word in ("--scan-topic", topic)]
    return dict(module("witness").checked(folder, *topics) if trial.checked else trials.FACTS)


def measured(name: str, seed: int, layout: int) -> dict[str, float]:
    trials = module("warehouse")
    with tempfile.TemporaryDirectory() as scratch:
        values = _prepared(name, seed, layout, folder := Path(scratch))
        figures: dict[str, float] = trials.measure(trials.TRIALS[name], folder, values)
        if name == "bumped":
            figures["misjudged"] = trials.misjudged(folder, values)
    module("witness").verdict(f"{name} {seed}", figures, trials.TRIALS[name].bounds)
    return figures


def milliseconds() -> list[float]:
    """Return the mean time a scan while mapping, and on the survey."""
    witness = module("witness")
    with tempfile.TemporaryDirectory() as scratch:
        values = _prepared("survey", *_DRIVES[0], folder := Path(scratch))
        inputs, survey = list(witness.inputs(folder / "bag")), load_map(folder / "survey.csv")
    freeze_imports()
    pipelines = (
        Pipeline(witness.settings_of(values)),
        Pipeline(witness.settings_of(values, mode="localization"), survey),
    )
    return [1e3 * float(np.mean([s.seconds for s in feed(each, inputs)])) for each in pipelines]


def main() -> dict[str, str]:
    if not TRIALS.exists():
        print("skipped: the trials are absent")
        return {}
    cases = [(name, *drive) for name in _NAMES for drive in _DRIVES]
    runs, rows = in_parallel(measured, cases), []
    for name, label in _NAMES.items():
        own = [run for case, run in zip(cases, runs, strict=True) if case[0] == name]
        cells = [f"{max(run[key] for run in own):.2g}" if key in own[0] else "" for key in _COLUMNS]
        rows.append((label, *cells))
    mapping, localizing = alone(milliseconds)
    misjudged = sum(run.get("misjudged", 0) for run in runs)
    text = (
        f"Reflectors wrongly reported as moved, or wrongly not: {misjudged}. "
        f"A scan takes {mapping:.1f} ms while mapping and {localizing:.1f} ms on the survey, of a "
        "period of 125 ms."
    )
    return {"warehouse": f"{table(('drive', *_COLUMNS.values()), rows)}\n\n{text}"}
