"""From a survey's rows to landmarks. docs/surveys.md has the rules."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats
from ...errors import SmlamError, Warn
from ...map.saved_map import MAX_LANDMARKS, SHAPES, SavedLandmark, SavedMap
from ...sensing.inputs import MAX_COORDINATE
from ...settings import Settings
from .columns import Axes, Layout, find_axes, find_layout, names_of
from .numbers import Cell, is_number, read_numbers
from .table import Row, Table
from .units import OTHER_QUANTITY, UnitEvidence, split_mark, unit_named

_SUMMARY = re.compile(
    r"((grand |sub)?total|sum|summe|gesamt|mean|average|avg|mittel(wert)?|median|count|anzahl|"
    r"(min|max)(imum)?|std\.? ?dev|range|extent|centroid)s?[.:]*",
    re.IGNORECASE,
)
_FOREIGN_COMMENT = re.compile(r"[%;!*]|--|/\*|rem\s", re.IGNORECASE)
_UNIT_COLUMN = re.compile(
    r"((x|y|xy|e|n|easting|northing|length|linear|position|coordinates?) ?)?(units?|uom|einheit)"
)
_INSTRUMENT = re.compile(r"(stn|sta|station|bs|backsight|standpunkt)\W?\d*", re.IGNORECASE)
_X_IS_NORTH = re.compile(r"\bx\W+((axis|is|points|to|the)\W+)*(north|nord|hoch)", re.IGNORECASE)
_WHOLE = re.compile(r"#?(\d{1,9})([.,]0+)?")
_SYNONYMS = {"round": "cylinder", "cylindrical": "cylinder", "strip": "flat", "tape": "flat"}
_TOO_CLOSE = 0.1  # m; nearer poles are refused
_CROWDED = 0.3  # m; if most poles are nearer than this to another, the unit is in doubt
_ROUNDING = 0.006  # by which a mean that is printed with two decimals may be off


class _Poles(NamedTuple):
    layout: Layout
    rows: list[Row]

    def column(self, index: int | None) -> list[str]:
        return ["" if index is None else row.cells[index] for row in self.rows]

    def where(self, index: int) -> str:
        return f"{self.layout.table.source}, line {self.rows[index].line}"


def read_survey(
    tables: list[Table], source: str, stddev: float, settings: Settings, warn: Warn
) -> SavedMap:
    layout = find_layout(tables, settings.survey_columns, source)
    axes, units = find_axes(layout), UnitEvidence(layout.table.source, settings.survey_unit)
    poles = _Poles(layout, _pole_rows(layout, axes, units))
    points = _positions(poles, axes, units)
    _check_spacing(poles, points, settings.max_range, warn)
    if _y_is_east(layout, axes, settings.survey_axes, warn):
        points = points[:, ::-1]
    _warn_of_stations(poles, warn)
    shapes = map(_shape, poles.column(layout.find("shape")))
    rows = zip(*_ids_and_labels(poles, warn), points.tolist(), shapes, strict=True)
    return SavedMap(
        tuple(
            SavedLandmark(key, x, y, stddev, True, shape=shape, label=label)
            for key, label, (x, y), shape in rows
        )
    )


def _pole_rows(layout: Layout, axes: Axes, units: UnitEvidence) -> list[Row]:
    """Return the rows that are poles, padded. What the others say of the unit goes to `units`."""
    table, width, rows = layout.table, len(layout.names), list[Row]()
    for line, cells in enumerate(layout.titles, 1):
        units.add_prose(line, " ".join(filter(None, cells)))
    units.add_marks([(layout.start, unit) for unit in axes.units])
    left = next(n for n, name in enumerate(layout.names) if name) + 1  # past an empty margin
    firsts = [next(filter(None, cells)) for cells in table.head[layout.start :] if any(cells)]
    hash_is_a_name = all(re.fullmatch(r"#\d+", first) for first in firsts)
    named_first = layout.naming_columns()[0] in range(left)
    comment = ("//",) if hash_is_a_name and named_first else ("#", "//")
    filled = not (table.spaced and layout.has_header)
    for line, cells in table.rows_from(layout.start):
        if not (first := next(filter(None, cells), "")):
            continue
        if first.startswith(comment) and any(cells[:left]):
            units.add_prose(line, " ".join(filter(None, cells)))
            continue
        if _FOREIGN_COMMENT.match(first) and any(cells[:left]):
            raise SmlamError(
                f"{table.source}, line {line}: {first[:40]!r} may be a comment; begin the line "
                "with # if it is, and otherwise remove the mark"
            )
        padded = cells + [""] * (width - len(cells))
        place = [padded[column] for column in axes.columns]
        if _SUMMARY.fullmatch(first):
            continue
        if not any(map(str.isdigit, "".join(place))):  # spares the poles' rows the slower tests
            if names_of(cells, table.spaced)[:width] == layout.names:
                continue
            if all(named := [unit_named(cell) for cell in place]):
                units.add_marks([(line, unit) for unit in named])
                continue
            if not rows and place == ["-", "-"] and not any(map(is_number, cells)):
                continue  # a row of units that gives none for the positions
        if any(cells[width:]) and not (table.spaced and layout.names[-1] == "description"):
            raise SmlamError(
                f"{table.source}, line {line}: {len(cells)} values under {width} column names. "
                "With decimal commas, separate the columns by semicolons"
            )
        if len(rows) == MAX_LANDMARKS:
            raise SmlamError(
                f"{table.source}, line {line}: more poles than the limit of {MAX_LANDMARKS}"
            )
        filled = filled or len(cells) >= len(list(filter(None, layout.names)))
        rows.append(Row(line, padded))
    if not rows:
        raise SmlamError(f"{table.source} has 0 poles; it must have 1 to {MAX_LANDMARKS}")
    if not filled:
        raise SmlamError(
            f"{table.source}, line {layout.start}: there are more names than any row has values, "
            "so the columns are in doubt; separate them by commas or semicolons"
        )
    return rows


def _positions(poles: _Poles, axes: Axes, units: UnitEvidence) -> Floats:
    """Return (n, 2) positions in metres."""
    layout, cells, marks = poles.layout, [], []
    for line, row in poles.rows:
        for text, mark in (split_mark(row[column]) for column in axes.columns):
            cells.append(Cell(line, text))
            marks.append((line, mark))
    units.add_marks(marks)
    _weigh_other_columns(poles, axes, units)
    unit = units.unit()
    points = np.reshape(read_numbers(cells, layout.table.source, unit == "m"), (-1, 2))
    _refuse_summaries(poles, points)
    scale = units.scale(unit, float(abs(points).max()))
    if (huge := np.flatnonzero(abs(points).ravel() >= MAX_COORDINATE / scale)).size:
        raise SmlamError(f"{poles.where(int(huge[0]) // 2)}: {cells[huge[0]].text} is too large")
    return points if unit == "m" else (points * scale).round(9)


def _weigh_other_columns(poles: _Poles, axes: Axes, units: UnitEvidence) -> None:
    layout = poles.layout
    for column, words in enumerate(layout.words):
        if column in axes.columns:
            continue
        units.add_remark(layout.start, layout.names[column], is_heading=True)
        cells = [(line, row[column]) for line, row in poles.rows]
        if found := _UNIT_COLUMN.fullmatch(words):
            after_another = column > 0 and OTHER_QUANTITY.search(layout.names[column - 1])
            units.add_column(cells, doubtful=bool(after_another and not found[1]))
        elif not words and all(unit_named(text) for _, text in cells):
            units.add_column(cells, doubtful=True)
        elif not OTHER_QUANTITY.search(words):
            for line, text in cells:
                units.add_remark(line, text, is_heading=False)


def _refuse_summaries(poles: _Poles, points: Floats) -> None:
    """Find a sum or an extreme in any language: it has no number, under rows that all have one.

    Where the poles have no numbers either, it must begin with a known word.
    """
    names = poles.column(poles.layout.naming_columns()[0])
    numbered = re.search(r"\d", names[0])
    odd = [not re.search(r"\d", name) if numbered else _SUMMARY.match(name) for name in names]
    count = next((n for n, is_odd in enumerate(odd) if is_odd), len(names))
    if count < 3 or not np.isfinite(points).all():
        return
    for kind in ("sum", "mean", "min", "max"):
        value = getattr(points[:count], kind)(0)
        for index in count + np.flatnonzero(abs(points[count:] - value).max(1) < _ROUNDING):
            if odd[index]:
                raise SmlamError(
                    f"{poles.where(int(index))} holds the {kind} of the rows above; begin the line "
                    "with #, or give it a number if it is a pole"
                )


def _check_spacing(poles: _Poles, points: Floats, max_range: float, warn: Warn) -> None:
    if len(points) < 2:
        return
    source, (gaps, nearest) = poles.layout.table.source, cKDTree(points).query(points, 2)
    if gaps[:, 1].min() < _TOO_CLOSE:
        first, second = (poles.rows[index].line for index in sorted(nearest[gaps[:, 1].argmin()]))
        raise SmlamError(
            f"{source}, lines {first} and {second}: two poles within {_TOO_CLOSE} m. Is one listed "
            "twice, are the positions in degrees, or do they have thousands separators?"
        )
    # Beyond twice the scanner's range, no two poles are ever in view together.
    if not _CROWDED <= (spacing := float(np.median(gaps[:, 1]))) <= 2 * max_range:
        warn(
            f"{source}: neighbouring poles typically stand {spacing:.1f} m apart, which is "
            f"implausible with max_range {max_range:g}. If the unit is wrong, set survey_unit"
        )
    elif gaps[farthest := int(gaps[:, 1].argmax()), 1] > 2 * max_range:
        warn(
            f"{poles.where(farthest)}: this pole stands {gaps[farthest, 1]:.0f} m from the next. "
            "Is its decimal mark lost, or is the row a total?"
        )


def _y_is_east(layout: Layout, axes: Axes, given: str, warn: Warn) -> bool:
    """In a geodetic table X points north, so taking it for the map's x mirrors the site."""
    titles = "\n".join(map(" ".join, layout.titles))
    y_first = axes.columns[1] < axes.columns[0]
    if given == "auto" and not axes.by_compass and (y_first or _X_IS_NORTH.search(titles)):
        sign = "Y stands before X" if y_first else "the title says that X points north"
        warn(
            f"{layout.table.source}: {sign}, as in a geodetic table. If Y points east, the map is "
            "mirrored: set survey_axes to y_east. Otherwise set it to x_east"
        )
    return given == "y_east" and not axes.by_compass


def _warn_of_stations(poles: _Poles, warn: Warn) -> None:
    codes = poles.column(poles.layout.find("code|d|desc|description"))
    found = [index for index, code in enumerate(codes) if _INSTRUMENT.fullmatch(code)]
    if 0 < len(found) < len(codes):
        warn(
            f"{poles.where(found[0])}: {codes[found[0]]!r} is taken as a pole. If it is a place of "
            "the instrument, begin the line with #"
        )


def _ids_and_labels(poles: _Poles, warn: Warn) -> tuple[list[int], list[str]]:
    """A whole number that no other pole has is the id. Any other name is kept as the label."""
    names, labels = map(poles.column, poles.layout.naming_columns())
    numbers = [int(found[1]) if (found := _WHOLE.fullmatch(name)) else None for name in names]
    counts = Counter(number for number in numbers if number is not None)
    if repeated := [n for n, key in enumerate(numbers) if key is not None and counts[key] > 1]:
        warn(
            f"{poles.where(repeated[0])}: several poles have the id {names[repeated[0]]}, so they "
            "get new ids, and keep it as their label"
        )
    ids, spare = [], max(counts, default=-1) + 1
    for index, number in enumerate(numbers):
        if number is None or counts[number] > 1:
            number, spare, labels[index] = spare, spare + 1, labels[index] or names[index]
        ids.append(number)
    return ids, [" ".join(label.split()) for label in labels]


def _shape(cell: str) -> str:
    """Other words are left to the scans: a GIS export has a column `shape` that says `Point`."""
    word = _SYNONYMS.get(cell.lower(), cell.lower())
    return word if word in SHAPES else ""
