"""Path, landmarks, and all echoes at their estimated poses (Pradalier's figure 7)."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Points
from ..geometry import Pose
from ..map.audit import BENT, DOUBLED, Flaw
from ..map.saved_map import SavedLandmark, SavedMap
from .text import write_atomically

_MOST_ECHOES = 1_000_000
_MOST_LABELS = 60
_COLOURS = {
    "tracking": "tab:blue",
    "initializing": "tab:cyan",
    "dead_reckoning": "gold",
    "lost": "magenta",
}


class EchoCloud:
    """Scans' echoes, of which fewer are kept as needed to keep the memory bounded."""

    def __init__(self) -> None:
        self._scans: list[tuple[float, Points]] = []
        self._offered, self._stride, self._count = 0, 1, 0

    def add(self, stamp: float, echoes: Callable[[], Points]) -> None:
        """`echoes` gives them in the base's frame. It is asked only if the scan is kept."""
        self._offered += 1
        if self._offered % self._stride == 0:
            points = echoes()
            self._scans.append((stamp, points[np.isfinite(points)].astype(np.complex64)))
            self._count += len(self._scans[-1][1])
        if self._count > _MOST_ECHOES:
            self._scans, self._stride = self._scans[::2], 2 * self._stride
            self._count = sum(len(points) for _, points in self._scans)

    def points(self, poses: Mapping[float, Pose]) -> Points:
        """Return them in the map, given the pose at each stamp."""
        parts = [poses[t].to_parent(one.astype(complex)) for t, one in self._scans if t in poses]
        return np.concatenate([np.zeros(0, complex), *parts])


def map_axes(title: str, points: Points) -> Any:
    """Return axes in metres that are shaped to hold these points."""
    width, height = (
        float(np.ptp(part)) + 5 if len(points) else 1.0 for part in (points.real, points.imag)
    )
    scale = 10 / max(width, height)
    figure = Figure(
        figsize=(max(width * scale, 5) + 1, max(height * scale, 4) + 1), layout="constrained"
    )
    axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(title, loc="left")
    axes.set_aspect("equal", "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    return axes


def draw_landmarks(axes: Any, landmarks: Sequence[SavedLandmark]) -> None:
    size = 10 if len(landmarks) <= _MOST_LABELS else 4
    xs, ys = [landmark.x for landmark in landmarks], [landmark.y for landmark in landmarks]
    axes.plot(xs, ys, "o", color="tab:red", fillstyle="none", markersize=size, label="landmarks")
    for landmark in landmarks if len(landmarks) <= _MOST_LABELS else ():
        axes.annotate(
            landmark.label.replace("$", r"\$") or landmark.id,  # $ would begin a formula
            (landmark.x, landmark.y),
            (7, 5),
            textcoords="offset points",
            color="tab:red",
        )


def save_figure(axes: Any, path: Path) -> None:
    axes.figure.savefig(image := io.BytesIO(), format="png", dpi=110)
    write_atomically(path, image.getvalue())


class Drawing(NamedTuple):
    """What the picture of a run shows."""

    route: Points
    saved: SavedMap
    echoes: Points
    states: Sequence[str] = ()  # at each point of the route; without them, all is `tracking`
    flaws: Sequence[Flaw] = ()


def draw_map(path: Path, drawing: Drawing) -> None:
    counts = {"landmarks": len(drawing.saved.landmarks), "walls": len(drawing.saved.walls)}
    title = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    axes = map_axes(title or "0 landmarks", np.append(drawing.route, drawing.echoes))
    draw_run(axes, drawing)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=4, frameon=False)
    save_figure(axes, path)


def draw_run(axes: Any, drawing: Drawing) -> None:
    route, saved, echoes, states, flaws = drawing
    axes.plot(echoes.real, echoes.imag, ",", color="0.25", alpha=0.6)
    axes.plot([], [], ".", color="0.25", label="echoes")
    along = np.array(states or ["tracking"] * len(route), dtype=str)
    for state, colour in _COLOURS.items():
        if (shown := along == state).any():
            part = np.where(shown | np.append(False, shown[:-1]), route, np.nan)
            axes.plot(part.real, part.imag, color=colour, linewidth=1.2, label=state)
    axes.plot(route.real[:1], route.imag[:1], "s", color="tab:green", label="start")
    if saved.walls:
        ends = np.array([(wall.start, wall.end, np.nan) for wall in saved.walls]).ravel()
        axes.plot(ends.real, ends.imag, color="tab:orange", linewidth=1.3, label="walls")
    if saved.landmarks or not saved.walls:
        draw_landmarks(axes, saved.landmarks)
    for kind, shape in ((DOUBLED, "D"), (BENT, "X")):
        if len(places := np.array([flaw.place for flaw in flaws if flaw.kind == kind])):
            style = {"color": "darkviolet", "fillstyle": "none", "markersize": 16, "mew": 2.5}
            axes.plot(places.real, places.imag, shape, label=f"looks {kind}", **style)
