"""The picture that `smlam check` leaves beside its parameter file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..advice.alignment import Alignment
from ..advice.setup import Setup, summary
from ..advice.trial import Trial
from ..files.picture import EchoCloud, draw_landmarks, save_figure


def draw_setup(path: Path, setup: Setup, trial: Trial) -> None:
    figure = Figure(figsize=(14, 8), layout="constrained")
    grid = figure.add_gridspec(3, 2, height_ratios=(2, 1, 1))
    _draw_intensities(figure.add_subplot(grid[0, 0]), setup, trial)
    _draw_map(axes := figure.add_subplot(grid[:, 1]), trial)
    if setup.alignment:
        _draw_rates(figure.add_subplot(grid[1, 0]), setup.alignment, "turns", "turn (rad/s)")
        _draw_rates(figure.add_subplot(grid[2, 0]), setup.alignment, "speeds", "speed (m/s)")
    save_figure(axes, path)


def _draw_intensities(axes: Any, setup: Setup, trial: Trial) -> None:
    ranges, intensities, settings = setup.echoes.ranges, setup.echoes.intensities, trial.settings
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


def _draw_map(axes: Any, trial: Trial) -> None:
    cloud, poses = EchoCloud(), {}
    for estimate, view, _ in trial.steps:
        if estimate.pose is not None:
            poses[estimate.stamp] = estimate.pose
            if estimate.sure:
                cloud.add(estimate.stamp, view.echoes() if view else estimate.detections)
    echoes, saved = cloud.points(poses), trial.saved
    route = [pose.position for pose in poses.values()]
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(f"Trial run: {summary(trial)}", loc="left")
    axes.set_aspect("equal", "datalim")
    axes.plot(echoes.real, echoes.imag, ",", color="0.25", alpha=0.6)
    axes.plot(np.real(route), np.imag(route), color="tab:blue", linewidth=1, label="path")
    if saved.walls:
        ends = np.array([(wall.start, wall.end, np.nan) for wall in saved.walls]).ravel()
        axes.plot(ends.real, ends.imag, color="tab:orange", linewidth=1.3, label="walls")
    if saved.landmarks:
        draw_landmarks(axes, saved.landmarks)
    axes.legend(loc="upper right")
