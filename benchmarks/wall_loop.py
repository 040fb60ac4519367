"""Loops of several hundred metres among walls alone, with `config/indoor.yaml`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from smlam_ros import Pipeline, State
from smlam_ros.files.parameters import load_settings
from smlam_ros.files.picture import Drawing, draw_map
from smlam_ros.map.saved_map import SavedMap

from .common import PLOTS, ROOT, in_parallel, table
from .scenarios import corridors

_OVERLAP = 35.0  # m that are driven a second time
_CASES = {
    "300 m, a recess every 6 m": (45 + 30j, 6.0, 0.0),
    "the same, ranges in steps of 5 cm": (45 + 30j, 6.0, 0.05),
    "300 m, the scanner covered for 15 m": (45 + 30j, 6.0, 0.0, 15.0),
    "500 m, a recess every 12 m": (75 + 50j, 12.0, 0.0),
}


class Loop(NamedTuple):
    arrived: float  # m off, before the start comes into view
    ended: float  # m between the two passes through the last place
    tracking: float  # share of the scans
    doubled: float  # m of wall that are mapped twice


def loop(
    seed: int,
    half_size: complex,
    spacing: float,
    range_step: float,
    blind: float = 0.0,
    **changes: Any,
) -> Loop:
    """The scanner is covered for `blind` m, from a third of the way round."""
    world = corridors.ring(seed, half_size, spacing)
    length, errors, route, tracking = 4 * (half_size.real + half_size.imag), [], list[complex](), 0
    pipeline: Pipeline | None = None
    for true, odometry, scan in corridors.drive(world, seed, 1 + _OVERLAP / length, range_step):
        pipeline = pipeline or Pipeline(
            load_settings(ROOT / "config/indoor.yaml", [], initial_pose=tuple(true), **changes)
        )
        pipeline.add(odometry)
        covered = 0 < (len(route) / len(world.route) - 1 / 3) * length < blind
        pipeline.add(scan._replace(ranges=np.inf + scan.ranges) if covered else scan)
        for estimate, _, _ in pipeline.process():
            route.append(estimate.pose.position if estimate.pose else np.nan)
            errors.append(abs(route[-1] - true.position))
            tracking += estimate.state is State.TRACKING
    assert pipeline is not None
    saved = pipeline.snapshot()
    if seed == 0:
        draw_map(
            PLOTS / f"wall_loop_{length:.0f}.png",
            Drawing(np.array(route), saved, np.zeros(0, complex)),
        )
    arrival = round(0.85 * len(world.route))
    return Loop(
        errors[arrival],
        abs(route[-1] - route[-1 - len(world.route)]),
        tracking / len(errors),
        _doubled(saved),
    )


def _doubled(saved: SavedMap) -> float:
    """Return the length of wall that has a twin within 0.5 m, facing the same way."""
    starts, ends = np.array([(wall.start, wall.end) for wall in saved.walls]).T
    lengths, back = abs(ends - starts), np.conj(ends - starts) / abs(ends - starts)
    first, last = (starts[:, None] - starts) * back, (ends[:, None] - starts) * back
    shared = last.real.clip(0, lengths) - first.real.clip(0, lengths)
    twins = (abs(first.imag + last.imag) < 1.0) & ((back / back[:, None]).real > 0.98)
    return float(np.triu(shared * twins, 1).sum())


def main() -> dict[str, str]:
    rows = []
    for name, case in _CASES.items():
        arrived, ended, tracking, doubled = np.array(
            in_parallel(loop, [(seed, *case) for seed in range(4)])
        ).T
        figures = f"{arrived.max():.2f}", f"{ended.max():.2f}", f"{tracking.min():.0%}"
        rows.append((name, *figures, f"{doubled.max():.1f}"))
    head = (
        "ring",
        "arrives off by, m",
        "the two passes differ by, m",
        "tracking",
        "wall mapped twice, m",
    )
    return {"wall_loop": table(head, rows)}
