"""The topic `vehicle`: where it is, whether to trust that and why, and the key to the view."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from ...arrays import Points
from ...health import Standing
from ...pipeline import Now
from ...settings import Settings
from . import styles
from .canvas import Canvas, marker_array, width_of
from .styles import BLUE, CYAN, GREEN, INK, PAPER, SIGNS, STATE_COLOURS, VIOLET, YELLOW, faint

_LIFETIME = 3  # s; if the node dies, its caption must not go on saying `tracking`
# The layout is in hundredths of the view's width, from the place that the camera follows.
_CAPTION, _CAPTION_HEIGHT, _REASON_HEIGHT = 29j, 3.0, 1.8
_KEY, _KEY_HEIGHT, _KEY_PITCH, _KEY_WIDTH = -45 - 15j, 1.4, 2.0, 19.0
_HALO = 4.0  # the radius of a ring that shows where a small vehicle is
_REASON_LINE, _REASON_LINES = 70, 3  # letters, and lines
_ABOVE = 4.0  # m; the caption and the key lie over all else
_DASH = np.array([-1.0 + 0j, 1.0 + 0j])
_DOT = np.array([0j])
_ERROR = f"its error, times {styles.MAGNIFIED}"
_ENTRIES = (
    (GREEN, _DOT, "landmark, or wall"),
    (GREEN, styles.closed(styles.polygon(12).real + 0.6j * styles.polygon(12).imag), _ERROR),
    *SIGNS.values(),
    (YELLOW, _DOT, "seen in this scan"),
    (CYAN, styles.closed(styles.polygon(3)), "matched triangle"),
    (BLUE, _DASH, "path, keyframes"),
    (VIOLET, _DASH, "loop link"),
)


class VehiclePainter:
    def __init__(self, settings: Settings) -> None:
        self._canvas, self._unit = Canvas(settings.map_frame, _LIFETIME), settings.view_width / 100
        self._outline = settings.outline

    def message(self, now: Now | None, sensor: complex, standing: Standing, camera: complex) -> Any:
        """`camera` is where TF last had the base. It stays there while the vehicle is lost."""
        markers = self._caption(standing, camera) + self._key(camera)
        if now is not None:
            markers += self._vehicle(now, sensor, STATE_COLOURS[standing.state])
        return marker_array(self._canvas.frame, markers)

    def _vehicle(self, now: Now, sensor: complex, colour: styles.Colour) -> list[Any]:
        canvas, unit, reach = self._canvas, self._unit, max(abs(sensor.real), 0.3)
        front, rear, width = self._outline or (reach, 0.2 + reach / 8, 0.35 + reach / 2)
        shoulder, side = front - min(width / 2, (front + rear) / 3), 0.5j * width
        body = now.pose.to_parent(
            np.array([front, shoulder + side, side - rear, -side - rear, shoulder - side])
        )
        drawn = canvas.faces("outline", _fan(body), faint(colour, 0.8), 1.6)
        drawn += canvas.lines("outline/1", styles.closed(body), unit / 5, INK, 1.7)
        halo = body.mean() + max(_HALO * unit, 0.7 * (front + rear)) * styles.polygon(32)
        drawn += canvas.lines("halo", styles.closed(halo), unit / 2.5, colour, 1.6)
        ellipse = styles.ellipses(np.array([now.pose.position]), now.covariance[None, :2, :2], 32)
        return drawn + canvas.lines("covariance", ellipse, unit / 4, VIOLET, 1.8)

    def _caption(self, standing: Standing, camera: complex) -> list[Any]:
        canvas, unit, colour = self._canvas, self._unit, STATE_COLOURS[standing.state]
        title = f"{standing.state.value.replace('_', ' ').upper()}   quality {standing.quality:.2f}"
        lines = textwrap.wrap(standing.reason, _REASON_LINE, max_lines=_REASON_LINES)
        lines = [line.encode("ascii", "replace").decode() for line in lines]  # as RViz's font is
        top = camera + unit * _CAPTION
        drawn = canvas.text("caption", title, top, unit * _CAPTION_HEIGHT, colour, _ABOVE + 0.5)
        drops = _CAPTION_HEIGHT + 1.2 * _REASON_HEIGHT * np.arange(len(lines))
        for number, (line, drop) in enumerate(zip(lines, drops.tolist(), strict=True)):
            place, height = top - 1j * unit * drop, unit * _REASON_HEIGHT
            drawn += canvas.text(f"caption/{number + 3}", line, place, height, colour, _ABOVE + 0.5)
        widths = [width_of(line, _REASON_HEIGHT) for line in lines]
        half = max([1.15 * width_of(title, _CAPTION_HEIGHT), *widths]) / 2 + 2
        bottom = drops.max(initial=0.7) + _REASON_HEIGHT
        plate = top + unit * _box(complex(-half, -bottom), complex(half, 0.8 * _CAPTION_HEIGHT))
        drawn += canvas.faces("caption/1", _fan(plate), PAPER, _ABOVE)
        return drawn + canvas.lines(
            "caption/2", styles.closed(plate), unit / 3, colour, _ABOVE + 0.2
        )

    def _key(self, camera: complex) -> list[Any]:
        canvas, unit, top = self._canvas, self._unit, camera + self._unit * _KEY
        low = complex(-_KEY_PITCH, -_KEY_PITCH * len(_ENTRIES))
        plate = top + unit * _box(low, complex(_KEY_WIDTH - _KEY_PITCH, _KEY_PITCH))
        drawn = canvas.faces("key", _fan(plate), PAPER, _ABOVE)
        for row, (colour, sign, name) in enumerate(_ENTRIES):
            place = top - 1j * unit * _KEY_PITCH * row
            draw, size = (canvas.dots, unit) if sign is _DOT else (canvas.lines, unit / 5)
            points, height = place + 0.8 * unit * sign, unit * _KEY_HEIGHT
            drawn += draw(f"key/{2 * row + 1}", points, size, colour, _ABOVE + 0.2)
            place += 1.8 * unit + width_of(name, height) / 2
            drawn += canvas.text(f"key/{2 * row + 2}", name, place, height, INK, _ABOVE + 0.5)
        return drawn


def _box(low: complex, high: complex) -> Points:
    return np.array([low, complex(high.real, low.imag), high, complex(low.real, high.imag)])


def _fan(corners: Points) -> Points:
    """Return the triangles that fill a convex polygon."""
    return np.stack([np.full(len(corners) - 2, corners[0]), corners[1:-1], corners[2:]], 1).ravel()
