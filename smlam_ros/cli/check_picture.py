"""The picture that `smlam check` leaves beside its parameter file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..advice.alignment import Alignment
from ..advice.setup import Setup
from ..files.picture import draw_run, save_figure
from .results import Results


def draw_setup(path: Path, setup: Setup, results: Results) -> None:
    figure = Figure(figsize=(14, 8), layout="constrained")
    grid = figure.add_gridspec(3, 2, height_ratios=(2, 1, 1))
    _draw_intensities(figure.add_subplot(grid[0, 0]), setup)
    _draw_map(axes := figure.add_subplot(grid[:, 1]), results)
    if setup.alignment:
        _draw_rates(figure.add_subplot(grid[1, 0]), setup.alignment, "turns", "turn (rad/s)")
        _draw_rates(figure.add_subplot(grid[2, 0]), setup.alignment, "speeds", "speed (m/s)")
    save_figure(axes, path)


def _draw_intensities(axes: Any, setup: Setup) -> None:
    ranges, intensities = setup.echoes.ranges, setup.echoes.intensities
    settings = setup.proposal.settings()
    axes.set(xlabel="range (m)", ylabel="intensity")
    axes.set_title("Intensities by range" if len(ranges) else "No intensities", loc="left")
    if len(ranges):
        axes.hist2d(ranges, intensities, (120, 80), norm=LogNorm(0.3), cmap="Blues")
    if len(ranges) and settings.point_detector == "reflector":
        along = np.linspace(0, ranges.max(), 100)
        levels = settings.intensity_threshold * np.maximum(along, 1) ** -settings.intensity_falloff
        axes.plot(along, levels, color="tab:red", label="threshold", clip_on=levels[0] > 0)
        axes.legend(loc="upper right")


def _draw_rates(axes: Any, alignment: Alignment, field: str, label: str) -> None:
    times = alignment.seen.stamps - alignment.seen.stamps[0]
    recorded, corrected, seen = (
        getattr(rates, field) for rates in (alignment.recorded, alignment.corrected, alignment.seen)
    )
    axes.plot(times, recorded, color="0.7", linewidth=1, label="wheels as recorded")
    axes.plot(times, corrected, color="tab:blue", linewidth=1, label="wheels, corrected")
    axes.plot(times, seen, ".", color="tab:red", markersize=2, label="scans")
    axes.set(xlabel="time (s)", ylabel=label)
    if field == "turns":
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=3, frameon=False)


def _draw_map(axes: Any, results: Results) -> None:
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(f"Replay: {results.run.summary()}", loc="left")
    axes.set_aspect("equal", "datalim")
    draw_run(axes, results.drawing())
    axes.legend(loc="upper right")
