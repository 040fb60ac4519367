"""Draws the figures of the method, from small made-up scenes and the product's own models."""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from smlam_ros import Pose, Settings
from smlam_ros.arrays import Points
from smlam_ros.association.clique import maximum_cliques, members
from smlam_ros.geometry import fit_pose
from smlam_ros.mapping.projection import sighting_weights, step_weights
from smlam_ros.matching.relocation.triangle_index import TriangleIndex
from smlam_ros.models.scan_matcher import fit
from smlam_ros.models.surface_map import SurfaceMap
from smlam_ros.models.surfels import surfels_in
from smlam_ros.sensing.view import View
from smlam_ros.simulation import scanner
from smlam_ros.simulation.world import open_field

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
_LANDMARK = {"marker": "o", "color": "tab:red", "linestyle": "", "markersize": 8}
_TRACK = {"marker": "x", "color": "tab:blue", "linestyle": "", "markersize": 8, "mew": 2}


def _panels(*titles: str, height: float = 3.6, rows: int = 1) -> Any:
    figure = Figure(figsize=(9, height), layout="constrained")
    panels = figure.subplots(rows, len(titles) // rows)
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title, xticks=[], yticks=[])
        axes.set_aspect("equal", "datalim")
    return panels


def _plot(axes: Any, points: Any, **style: Any) -> None:
    axes.plot(np.real(points), np.imag(points), **style)


def _name(axes: Any, points: Points, names: str, colour: str) -> None:
    for point, name in zip(points, names, strict=True):
        axes.annotate(name, (point.real, point.imag), (6, 6), textcoords="offset points", c=colour)


def _save(axes: Any, name: str) -> None:
    if any(one.get_legend_handles_labels()[0] for one in axes.figure.axes):
        axes.figure.legend(loc="outside lower center", ncols=4)
    axes.figure.savefig(IMAGES / f"{name}.png", dpi=90)


def correspondence_graph() -> None:
    landmarks = np.array([0, 3 + 0.4j, 1.2 + 2.4j, 4.6 + 2.9j, 1.7 + 0.1j])
    tracks = np.append(Pose(1.0, 0.35, 0.06).to_parent(landmarks[:3]), 3.9 + 2j)
    nodes = np.argwhere(abs(tracks[:, None] - landmarks) < 1.5).tolist()
    edges = [
        (one, other)
        for (one, (a, p)), (other, (b, q)) in itertools.combinations(enumerate(nodes), 2)
        if a != b and p != q
        if abs(abs(tracks[a] - tracks[b]) - abs(landmarks[p] - landmarks[q])) < 0.3
    ]
    neighbours = [sum(1 << sum(e) - n for e in edges if n in e) for n in range(len(nodes))]
    (clique,) = (set(members(bits)) for bits in maximum_cliques(neighbours) or ())

    scene, graph = _panels("The believed pose is 1 m off", "The largest clique is the match")
    _plot(scene, landmarks, **_LANDMARK, label="landmarks")
    _plot(scene, tracks, **_TRACK, label="tracks")
    _name(scene, landmarks, "12345", "tab:red")
    _name(scene, tracks, "abcd", "tab:blue")
    places = np.exp(1j * math.tau * np.arange(len(nodes)) / len(nodes))
    for edge in edges:
        _plot(graph, places[list(edge)], color="tab:green" if set(edge) <= clique else "0.6")
    for node, ((track, landmark), place) in enumerate(zip(nodes, places, strict=True)):
        colour = "tab:green" if node in clique else "0.75"
        _plot(scene, [tracks[track], landmarks[landmark]], color=colour, zorder=0)
        box = {"boxstyle": "circle", "facecolor": "white", "edgecolor": colour, "linewidth": 2}
        graph.text(place.real, place.imag, f"{'abcd'[track]}{landmark + 1}", bbox=box, ha="center")
    scene.margins(0.12)
    graph.update_datalim([(-1.3, -1.3), (1.3, 1.3)])
    _save(scene, "correspondence")


def scan_matching() -> None:
    corridor = [(-2 - 1.5j, 40 - 1.5j), (-2 + 1.5j, 40 + 1.5j)]
    panels = _panels("A corner holds the whole pose", "A corridor holds it only sideways", height=3)
    settings, random = Settings(range_stddev=0.01, max_range=7.0), np.random.default_rng(0)
    for axes, faces in zip(panels, ([*corridor, (5 - 1.5j, 5 + 1.5j)], corridor), strict=True):
        world = open_field(np.zeros(1, complex), np.zeros(0, complex))
        world = world._replace(faces=np.array(faces), shiny=np.zeros(len(faces), bool))
        scans = (scanner.scan(world, 0, Pose(), 0j, 0, random, noise=(0.01, 0.01)) for _ in "ab")
        before, seen = (surfels_in(View(scan[0], np.eye(4), Pose(), settings)) for scan in scans)
        (surfaces := SurfaceMap()).add(before, Pose(), 0.0)
        match = fit(seen, surfaces, Pose(), confirmed=False)
        assert match is not None
        few = seen.every(3)
        ticks = np.c_[few.points, few.points + 0.2 * few.normals, np.full(len(few.points), np.nan)]
        first = axes is panels[0]
        _plot(axes, ticks.ravel(), color="0.3", label="surfels, with their normals" * first)
        wheels = np.eye(3) / 0.04**2
        for information, style, label in (
            (wheels, "--", "the pose's error by the wheels, magnified"),
            (wheels + match.information, "-", "after the match"),
        ):
            circle = np.exp(1j * np.linspace(0, math.tau, 60))
            root = 28 * np.linalg.cholesky(np.linalg.inv(information)[:2, :2])
            axes.plot(*root.dot([circle.real, circle.imag]), f"C0{style}", label=label * first)
    _save(panels[0], "scan_matching")


def robust_losses() -> None:
    axes = Figure(figsize=(7, 3.2), layout="constrained").add_subplot()
    errors = np.linspace(0, 15, 200)
    for wall, label in ((False, "a point (Huber)"), (True, "a wall (Cauchy)")):
        axes.plot(errors, errors * sighting_weights(errors**2, np.full(200, wall))[0], label=label)
    axes.plot(errors, errors * step_weights(errors**2)[0], label="a step (Cauchy)")
    axes.plot(errors, errors, ":", color="0.5", label="least squares")
    axes.set(xlabel="a measurement's error, in standard deviations", ylabel="its pull", ylim=(0, 4))
    _save(axes, "losses")


def undoing_a_link() -> None:
    landmarks = np.array([0, 3, 6, 7.7, 12.2, 14]) + 1.2j
    panels = _panels(
        "Two tracks fit the nearest landmarks, and are linked to them",
        "All four fit only if each is the next landmark along, so those links are undone",
        rows=2,
    )
    tracks = landmarks[1:5].real - 2.4 + 0j
    for axes, count, first in zip(panels, (2, 4), (0, 1), strict=True):
        shown = count > 2
        _plot(axes, landmarks, **_LANDMARK, label="landmarks" * shown)
        _plot(axes, tracks[:count], **_TRACK, label="tracks, where drift has put them" * shown)
        links = np.c_[tracks[:count], landmarks[first : first + count], np.full(count, np.nan)]
        _plot(axes, links.ravel(), color="black", zorder=0, label="links" * shown)
    _save(panels[0], "undo")


def relocation() -> None:
    random = np.random.default_rng(3)
    cells = (6 * np.arange(12)[:, None] + 6j * np.arange(5)).ravel()
    landmarks = cells + random.uniform(-2.5, 2.5, 2 * len(cells)).view(complex)
    index = TriangleIndex(landmarks, np.full(len(landmarks), 0.02**2))
    seen = index.points[abs(index.points - (18 + 2j)).argsort()[:6]]
    _, corners = index.find(seen[None, :3], np.array([1.1]), 8)
    axes = Figure(figsize=(9, 4), layout="constrained").add_subplot(aspect="equal")
    axes.set(xticks=[], yticks=[], title="Three tracks fit in several places, and all six in one")
    _plot(axes, index.points, **_LANDMARK | {"markersize": 5}, label="landmarks")
    centres = index.points[corners].mean(1)
    apart = ~np.tril(abs(centres[:, None] - centres) < 3, -1).any(1)  # so that none hides another
    for triangle in index.points[corners[apart]]:
        placed = fit_pose(seen[:3], triangle).to_parent(seen)
        right = bool((abs(placed[:, None] - index.points).min(1) < 0.3).all())
        colour = "tab:green" if right else "tab:blue"
        axes.fill(triangle.real, triangle.imag, color=colour, alpha=0.25)
        _plot(axes, placed[3:], **_TRACK | {"color": colour})
    _plot(axes, [], **_TRACK, label="the other three tracks, by a wrong triangle")
    _plot(axes, [], **_TRACK | {"color": "tab:green"}, label="by the right one")
    _save(axes, "relocation")


def states() -> None:
    axes: Any = Figure(figsize=(9, 4.6), layout="constrained").add_subplot()
    axes.set(xlim=(0, 10), ylim=(0, 5))
    axes.axis("off")
    boxes = {}
    for name, place, colour in (
        ("initializing", (1, 4), "lightcyan"),
        ("tracking", (5, 4), "lightgreen"),
        ("dead_reckoning", (8.8, 1), "khaki"),
        ("lost", (1, 1), "pink"),
    ):
        style = {"boxstyle": "round,pad=0.7", "facecolor": colour}
        boxes[name] = axes.text(*place, name, bbox=style, ha="center", va="center", size=12)
    for start, end, bend, middle, label in (
        (
            "initializing",
            "tracking",
            0,
            (3, 4.4),
            "landmarks confirm the pose,\nor a search finds it",
        ),
        (
            "tracking",
            "dead_reckoning",
            -0.3,
            (8.7, 3.7),
            "in doubt, or nothing\nmapped in view for 1 s",
        ),
        ("dead_reckoning", "tracking", 0, (6, 2.1), "confirmed again,\nor found by a search"),
        ("dead_reckoning", "lost", 0, (5, 0.7), "refuted, or vaguer than position_bound"),
        ("tracking", "lost", -0.15, (3.7, 1.9), "refuted"),
        ("lost", "tracking", -0.15, (2.0, 3.15), "found, or no\nlonger vague"),
        ("initializing", "lost", 0, (0.5, 2.5), "refuted"),
    ):
        ends = {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", "color": "black"}
        axes.annotate(
            "", boxes[end].get_position(), boxes[start].get_position(), arrowprops=arrow | ends
        )
        axes.text(*middle, label, ha="center", va="center")
    axes.text(5, 0.1, "A given pose leads from any state to initializing.", ha="center")
    _save(axes, "states")


if __name__ == "__main__":
    for draw in (
        correspondence_graph,
        scan_matching,
        robust_losses,
        undoing_a_link,
        relocation,
        states,
    ):
        draw()
