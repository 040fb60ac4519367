"""Show where a map has too few poles in view, and which poles can be mistaken for others."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm

from ..advice.coverage import coverage, lookalikes
from ..errors import SmlamError
from ..files.map_file import load_map
from ..files.parameters import load_settings
from ..files.picture import draw_landmarks, map_axes, save_figure
from . import options as shared

_PLACES = 160  # along the picture's longer side
_MARGIN = 5.0  # m
_ENOUGH = 3
_LISTED = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", metavar="MAP", help="a map.json or a surveyed CSV")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("coverage.png"),
        metavar="FILE",
        help="the picture (coverage.png)",
    )
    parser.add_argument(
        "--field-of-view", type=float, default=180.0, metavar="DEGREES", help="of the scanner (180)"
    )
    shared.add_settings(parser)


def run(options: argparse.Namespace) -> None:
    settings = load_settings(options.params, options.set)
    landmarks = load_map(options.map, settings.survey_stddev).landmarks
    if not landmarks:
        raise SmlamError(f"the map {options.map} has no landmarks")
    if not 0 < options.field_of_view <= 360:
        raise SmlamError(
            f"--field-of-view must be above 0 and at most 360, not {options.field_of_view:g}"
        )
    poles = np.array([complex(landmark.x, landmark.y) for landmark in landmarks])
    step = (max(np.ptp(poles.real), np.ptp(poles.imag)) + 2 * _MARGIN) / _PLACES
    xs, ys = (
        np.arange(p.min() - _MARGIN, p.max() + _MARGIN + step, step)
        for p in (poles.real, poles.imag)
    )
    places = xs + 1j * ys[:, None]
    found = coverage(poles, places.ravel(), settings, math.radians(options.field_of_view))
    few, stddev = (found.poles < _ENOUGH).reshape(places.shape), found.stddev.reshape(places.shape)

    axes = map_axes(
        f"Facing the worst way. Hatched: under {_ENOUGH} poles in view. White: no fix", poles
    )
    colours = axes.pcolormesh(
        xs, ys, np.ma.masked_invalid(stddev), norm=LogNorm(0.01, 1.0), cmap="YlGnBu"
    )
    axes.figure.colorbar(colours, label="position error from one scan (m, 1 sigma)", extend="both")
    axes.contourf(xs, ys, few.astype(float), [0.5, 1.5], colors="none", hatches=["//"])
    draw_landmarks(axes, landmarks)
    save_figure(axes, options.out)

    print(f"{1 - few.mean():.0%} of the area has {_ENOUGH} or more poles in view at every heading.")
    if not few.all():
        print(f"There, one scan typically fixes the position to {np.median(stddev[~few]):.3f} m.")
    groups = lookalikes(poles, settings)
    print(f"{len(groups)} groups of poles can be mistaken for others{':' if groups else '.'}")
    for group in groups[:_LISTED]:
        first, second = (", ".join(str(landmarks[n].id) for n in side) for side in group[:2])
        degrees = abs(math.degrees(group.turn))
        print(f"  {first} for {second}: {group.distance:.1f} m and {degrees:.0f}° off")
    if len(groups) > _LISTED:
        print(f"  and {len(groups) - _LISTED} more, none larger")
    print(f"The picture is {options.out}")
