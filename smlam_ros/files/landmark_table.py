"""`landmarks.csv`: each landmark's place, and the report on it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..localization.census import Entry
from ..map.saved_map import SavedLandmark
from .text import write_atomically


def save_landmark_table(
    entries: Sequence[Entry], saved: Sequence[SavedLandmark], path: Path
) -> None:
    """The places are the `saved` map's. A thing that is not in the map has no stddev."""
    mapped, lines = {landmark.id: landmark for landmark in saved}, []
    for key, position, status, seen, expected, offset in entries:
        place = f"{position.real:.5f},{position.imag:.5f},"
        if landmark := mapped.get(key):
            place = f"{landmark.x:.5f},{landmark.y:.5f},{landmark.stddev:.5f}"
        lines.append(
            f"{key},{place},{status},{seen},{expected},{offset.real:.4f},{offset.imag:.4f}\n"
        )
    header = "id,x,y,stddev,status,seen,expected,offset_x,offset_y\n"
    write_atomically(path, header + "".join(lines))
