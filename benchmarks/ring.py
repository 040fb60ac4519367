"""A forward sensor among ten sparse poles, and the picture of its graph as the loop closes."""

from __future__ import annotations

from typing import Any

import numpy as np

from smlam_ros import Detections, Odometry, Pipeline, Pose, Settings
from smlam_ros.arrays import Ints, Points
from smlam_ros.map.database import Database
from smlam_ros.models.motion import positions

from .common import IMAGES, in_parallel, table
from .scenarios import field, trial

CAMERA = Settings(detector="external", range_stddev=0.03, bearing_stddev=0.005, max_range=12)
RING = 25 * np.exp(2j * np.pi * (np.arange(10) + 0.4) / 10) * (1 + 0.1 * (-1) ** np.arange(10))
_SEEDS = 10


def laps(count: float, start: float = 0.0) -> list[Pose]:
    return field.poses_along(25 * np.exp(1j * np.arange(start, start + count * 2 * np.pi, 0.01)))


def ahead(poles: Points, path: list[Pose], seed: int) -> list[tuple[Odometry, Detections]]:
    """Return the inputs of a forward sensor on wheels that drift."""
    random = np.random.default_rng(seed)
    inputs = field.viewpoints(poles, path, CAMERA, field.Wheels(0.02, 0.004), random)
    return [
        (wheels, seen._replace(points=seen.points[seen.points[:, 0] > 0]))
        for wheels, seen in inputs
    ]


def driven(seed: int) -> tuple[int, float, float]:
    """Return the number of landmarks, and the path's RMSE online and in hindsight."""
    pipeline, path = Pipeline(CAMERA), laps(1.6)
    pipeline.estimator.keep_path()
    steps = list(field.cross(pipeline, iter(ahead(RING, path, seed))))
    online, final = [step.estimate.pose for step in steps], pipeline.estimator.finish().values()
    true, *paths = (np.array([p.position for p in one if p]) for one in (path, online, final))
    errors = [trial.score_path(one, true)[0] for one in paths]
    return len(pipeline.snapshot().landmarks), errors[0], errors[1]


def _loop_links(database: Database) -> Ints:
    """Return (n, 2): the rows of the tracks that close the loop, and of their features."""
    tracks = database.tracks
    rows = np.flatnonzero(tracks.first - tracks.first[tracks.feature] > len(database.keyframes) / 2)
    return np.stack([rows, tracks.feature[rows]], 1)


def _draw(axes: Any, title: str, database: Database, links: Ints) -> None:
    keyframes, tracks = positions(database.keyframes.pose)[1:], database.tracks
    seen = database.sightings_since(1)
    features = database.features_of(seen)
    rays = keyframes[database.sightings.keyframe[seen] - 1], tracks.place[features], np.nan * seen
    layers = (
        (np.stack(rays, 1).ravel(), "-", "0.8", "sightings"),
        (keyframes, ".-", "tab:blue", "keyframes and steps"),
        (tracks.place[np.unique(features)], "o", "tab:red", "landmarks"),
        (np.c_[tracks.place[links], np.nan * links[:, 0]].ravel(), "x-", "black", "links"),
    )
    for points, style, colour, label in layers:
        axes.plot(points.real, points.imag, style, color=colour, linewidth=0.8, label=label)
    axes.set(title=title, aspect="equal", xlabel="x (m)", ylabel="y (m)")


def _draw_closing(seed: int) -> None:
    from matplotlib.figure import Figure

    pipeline = Pipeline(CAMERA)
    before = after = pipeline.estimator.map.database
    for _ in field.cross(pipeline, iter(ahead(RING, laps(1.6), seed))):
        if len(links := _loop_links(after)):
            break
        before = after.copy()
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    known = links[links[:, 0] < len(before.tracks)]
    _draw(left, "The drive comes back, and links are proposed", before, known)
    _draw(right, "The projection with those links", after, links)
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncol=4)
    figure.savefig(IMAGES / "graph.png", dpi=90)


def main() -> dict[str, str]:
    counts, online, final = np.array(in_parallel(driven, [(n,) for n in range(_SEEDS)])).T
    _draw_closing(int(online.argmax()))
    head = "seeds with each pole mapped once", "worst path RMSE online, m", "in hindsight, m"
    mapped_once = f"{(counts == len(RING)).sum()} of {_SEEDS}"
    return {"ring": table(head, [(mapped_once, f"{online.max():.2f}", f"{final.max():.2f}")])}
