"""Explore and return: the Cycab in its car park and the rover in its hall, 20 layouts each."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from smlam_ros import Settings, SmlamError
from smlam_ros.files.parameters import load_settings
from smlam_ros.homing.pilot import Phase
from smlam_ros.homing.settings import HomingSettings
from smlam_ros.sensing.inputs import Scan
from smlam_ros.simulation.cycab import Cycab
from smlam_ros.simulation.hall import Rover

from .common import IMAGES, in_parallel, plot_axes, table
from .scenarios.errand import Errand

_CONFIG = Path(__file__).resolve().parents[1] / "config"
_EXPLORED = 100.0  # m at least before the call home
_AWAY = 0.6  # and then at least this share of the way to the route's farthest point
_VEHICLES = ("hall", "rover in the hall"), ("cycab", "Cycab in the car park")
_COVERS = (90, math.inf, "wholly, as +inf"), (15, 30.0, "30° ahead, as `range_max`")


class Return(NamedTuple):
    outcome: str
    error: float  # m between the true start and the true end
    heading_error: float  # degrees
    least_gap: float  # m from the body to anything, out and back
    explored: float  # m
    returned: float  # m
    seconds: float  # of the return
    false_alarm: bool  # the scanner seemed covered at some time


def errand_of(name: str, seed: int) -> Errand:
    if name == "cycab":
        return Errand(Cycab(seed), Settings(), HomingSettings(drive=True))
    sections = yaml.safe_load((_CONFIG / "homing_rover.yaml").read_text())
    homing = HomingSettings(drive=True, **sections["/**/homing"]["ros__parameters"])
    return Errand(Rover(seed), load_settings(_CONFIG / "hall.yaml", []), homing)


def explore_and_return(name: str, seed: int, picture: bool = False) -> Return:
    errand = errand_of(name, seed)
    away = _AWAY * abs(errand.vehicle.world.route - errand.start.position).max()
    errand.explore(_EXPLORED + 4 * (seed % 20), away)  # calls come from all round the route
    explored, called_at, turn = errand.distance, errand.clock, len(errand.track)
    try:
        errand.pilot.return_home(errand.clock)
    except SmlamError:
        pass  # the outcome says so
    else:
        errand.finish()
    if picture:
        draw(errand, turn, IMAGES / f"homing_{name}.png")
    return Return(
        f"{errand.pilot.phase.value} {errand.pilot.reason}".strip(),
        abs(errand.truth.position),
        abs(math.degrees(errand.truth.yaw)),
        errand.least_gap,
        explored,
        errand.distance - explored,
        errand.clock - called_at,
        errand.seemed_covered,
    )


def cover_on_the_way(name: str, seed: int, degrees: float, reading: float) -> tuple[float, bool]:
    """Cover the scanner this far to either side, at full speed on the way home.

    Return the metres driven in the next 5 s, and if the status then names the cover.
    """
    errand = errand_of(name, seed)
    errand.explore(15 + seed, 6.0)
    pilot = errand.pilot
    pilot.return_home(errand.clock)
    earliest, fast = errand.clock + 4 + seed / 3, 0.9 * pilot.settings.speed
    while pilot.trip and (errand.clock < earliest or pilot.senses.velocity.x < fast):
        errand.tick()

    def covered(scan: Scan) -> Scan:
        beams = abs(scan.angles()) <= math.radians(degrees) + 1e-9
        return scan._replace(ranges=np.where(beams, reading, scan.ranges))

    errand.spoil, before = covered, errand.distance
    errand.finish(4.0)
    return errand.distance - before, "seems covered" in pilot.reason


def draw(errand: Errand, turn: int, path: Path) -> None:
    axes = plot_axes(xlabel="x, m", ylabel="y, m", aspect="equal")
    world, roadmap = errand.vehicle.world, errand.pilot.roadmap

    def plot(points: object, *style: str, **rest: object) -> None:
        axes.plot(np.real(np.array(points)), np.imag(np.array(points)), *style, **rest)

    markers = errand.start.to_parent(
        np.array([marker.now().position for marker in roadmap.markers])
    )
    track = [pose.position for pose in errand.track]
    plot(world.faces.T, "k", lw=1)
    plot(world.poles, "k.")
    plot(markers[np.array(roadmap.graph.edges).T], color="0.75", lw=0.6)
    plot(track[:turn], "C0", lw=0.6, label="exploring")
    plot(markers, "C2.", ms=3, label="markers")
    plot(track[turn:], "C3", lw=1.5, label="returning")
    plot(errand.start.to_parent(errand.vehicle.body.outline()), "C1.", ms=1.5, label="home")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    path.parent.mkdir(parents=True, exist_ok=True)
    axes.figure.savefig(path, dpi=110)


def main() -> dict[str, str]:
    return {"homing": f"{returns_table()}\n\n{covers_table()}"}


def covers_table() -> str:
    rows = []
    for name, label in _VEHICLES:
        for degrees, reading, how in _COVERS:
            cases = [(name, seed, degrees, reading) for seed in range(10)]
            metres, said = zip(*in_parallel(cover_on_the_way, cases), strict=True)
            way = f"{np.median(metres):.2f}; {max(metres):.2f}"
            rows.append((label, how, way, f"{sum(said)} of {len(said)}"))
    return table(("vehicle", "covered", "way to stop: median; worst, m", "says why"), rows)


def returns_table() -> str:
    rows = []
    for name, label in _VEHICLES:
        runs = in_parallel(explore_and_return, [(name, seed, seed == 0) for seed in range(20)])
        _, errors, headings, gaps, explored, _, _, alarms = map(np.array, zip(*runs, strict=True))
        rows.append(
            (
                label,
                f"{explored.min():.0f} to {explored.max():.0f}",
                f"{sum(run.outcome == Phase.ARRIVED.value for run in runs)} of {len(runs)}",
                f"{100 * np.median(errors):.1f}; {100 * errors.max():.1f}",
                f"{headings.max():.1f}°",
                (gaps <= 0).sum(),
                f"{gaps.min():.2f}",
                alarms.sum(),
            )
        )
    errors_head = "error: median; worst, cm", "worst heading"
    head = "vehicle", "explored, m", "arrived", *errors_head, "collisions", "least gap, m"
    return table((*head, "false covers"), rows)
