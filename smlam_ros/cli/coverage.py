"""Show where a map has too few poles in view, and which poles can be mistaken for others."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm

from ..advice.coverage import best_addition, coverage, is_free, lookalikes
from ..errors import SmlamError
from ..files.map_file import load_map
from ..files.parameters import load_settings
from ..files.picture import draw_landmarks, map_axes, save_figure
from ..map.occupancy import OCCUPIED
from . import options as shared

_PLACES = 160  # along the picture's longer side
_MARGIN = 5.0  # m
_ENOUGH = 3
_LISTED = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", metavar="MAP", help="a map.json or a survey")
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
    if options.out.is_file() and options.out.suffix.lower() != ".png":
        raise SmlamError(f"the picture would overwrite {options.out}; give --out a .png")
    saved = load_map(options.map, settings=settings, warn=shared.warn)
    landmarks, grid = saved.landmarks, saved.grid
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
    if grid and not is_free(grid, places).any():
        grid = None
    area = is_free(grid, places) if grid else np.ones(places.shape, bool)
    found = coverage(poles, places[area], settings, math.radians(options.field_of_view), grid)
    few, stddev = np.zeros(places.shape, bool), np.full(places.shape, math.inf)
    few[area], stddev[area] = found.poles < _ENOUGH, found.stddev

    axes = map_axes(
        f"Facing the worst way. Hatched: under {_ENOUGH} poles in view. White: no fix, or not free",
        poles,
    )
    colours = axes.pcolormesh(
        xs, ys, np.ma.masked_invalid(stddev), norm=LogNorm(0.002, 1.0), cmap="YlGnBu"
    )
    axes.figure.colorbar(colours, label="position error from one scan (m, 1 sigma)", extend="both")
    axes.contourf(xs, ys, few.astype(float), [0.5, 1.5], colors="none", hatches=["//"])
    if grid:
        rows, columns = (np.nonzero(grid.cells == OCCUPIED) + np.array(0.5)) * grid.resolution
        axes.plot(grid.origin.real + columns, grid.origin.imag + rows, ",", color="black")
    draw_landmarks(axes, landmarks)
    groups = lookalikes(poles, settings)
    if addition := best_addition(poles, groups, places[area], grid):
        axes.plot(addition[0].real, addition[0].imag, "*", color="tab:orange", markersize=14)
    save_figure(axes, options.out)

    enough = found.poles >= _ENOUGH
    where = "the grid's free space" if grid else "the area"
    print(f"{enough.mean():.0%} of {where} has {_ENOUGH} or more poles in view at every heading.")
    if enough.any():
        typical = np.median(found.stddev[enough])
        print(f"There, one scan typically fixes the position to {typical:.3f} m.")
    if not grid:
        print("The map has no grid, so nothing is taken to hide a pole.")
    print(f"{len(groups)} groups of poles can be mistaken for others{':' if groups else '.'}")
    for group in groups[:_LISTED]:
        first, second = (
            ", ".join(landmarks[n].label or str(landmarks[n].id) for n in side)
            for side in group[:2]
        )
        degrees = abs(math.degrees(group.turn))
        print(f"  {first} for {second}: {group.distance:.1f} m and {degrees:.0f}° off")
    if len(groups) > _LISTED:
        print(f"  and {len(groups) - _LISTED} more, none larger")
    if addition:
        place, count = addition
        star = f"({place.real:.1f}, {place.imag:.1f}), the picture's star"
        print(f"One more pole at {star}, would stand among {count} of them and tell them apart.")
    print(f"The picture is {options.out}")
