"""`landmarks.csv`: each landmark's place, and the report on it."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from ..localization.census import Entry
from ..map.saved_map import SavedLandmark
from .text import write_atomically


def save_landmark_table(
    entries: Sequence[Entry], saved: Sequence[SavedLandmark], path: Path
) -> None:
    """The places are the `saved` map's. A thing that is not in the map has no stddev."""
    mapped, table = {landmark.id: landmark for landmark in saved}, io.StringIO()
    table.write("id,x,y,stddev,status,seen,expected,offset_x,offset_y,label\n")
    writer = csv.writer(table, lineterminator="\n")
    for key, position, status, seen, expected, offset in entries:
        place, label = [f"{position.real:.5f}", f"{position.imag:.5f}", ""], ""
        if landmark := mapped.get(key):
            place = [f"{value:.5f}" for value in (landmark.x, landmark.y, landmark.stddev)]
            label = landmark.label
        shift = f"{offset.real:.4f}", f"{offset.imag:.4f}"
        writer.writerow([key, *place, status, seen, expected, *shift, label])
    write_atomically(path, table.getvalue())
