"""A surveyed map: a CSV of pole positions, as a spreadsheet or a person saves it."""

from __future__ import annotations

import csv
import io
import re
from typing import NamedTuple

from scipy.spatial import cKDTree

from ..errors import SmlamError
from ..map.saved_map import MAX_LANDMARKS, SHAPES, SavedLandmark, SavedMap
from ..sensing.inputs import MAX_COORDINATE

_DELIMITERS = ",;\t| "
_TITLE_ROWS = 50
_METRES = ("m", "metre", "metres", "meter", "meters")
_UNITS = "|".join((*_METRES, "(?:milli|centi|kilo)met(?:re|er)s?|mm|cm|km|ft|feet|in|inch(?:es)?"))
_AXIS = re.compile(rf"(x|y|easting|northing)(?:[\s_/(\[]+({_UNITS})[)\]]?)?")
_UNIT = re.compile(rf"[(\[]?(?:in )?({_UNITS})[)\]]?")
_AS_TEXT = re.compile(r'="(.*)"|"(.*)"')  # how a spreadsheet keeps a number from being one
_SUMMARY = re.compile(r"(total|sum|summe|mean|average)s?:?", re.IGNORECASE)  # a row that is no pole
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SWAP = str.maketrans(",.", ".,")
_TYPOGRAPHY = str.maketrans("\u2212", "-", " '\u00a0\u2009\u202f\u2019")  # minus; digit groups
_SYNONYMS = {"round": "cylinder", "cylindrical": "cylinder", "strip": "flat", "tape": "flat"}
_TOO_CLOSE = 0.1  # m


class _Cell(NamedTuple):
    line: int
    text: str


def parse_survey(text: str, source: str, stddev: float) -> SavedMap:
    lines = text.split("\n")
    start, delimiter, names = _find_header(lines, source)
    x_column, y_column = (_axis_column(names, axis, f"{source}, line {start + 1}") for axis in "xy")
    cells: list[_Cell] = []
    ids, shapes = [], []
    body = io.StringIO("\n".join(lines[start + 1 :]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for raw in reader:
            line, row = start + 1 + reader.line_num, [_unwrapped(cell) for cell in raw]
            if not any(row) or (row[0].startswith("#") and len(row) == 1) or _named(row) == names:
                continue
            if _SUMMARY.fullmatch(next(filter(None, row))):
                continue
            if any(row[len(names) :]):
                raise SmlamError(
                    f"{source}, line {line}: {len(row)} values under {len(names)} column names. "
                    "With decimal commas, separate the columns by semicolons"
                )
            row += [""] * len(names)
            units = [_UNIT.fullmatch(row[column].lower()) for column in (x_column, y_column)]
            if all(units):
                for axis, unit in zip("xy", filter(None, units), strict=True):
                    _require_metres(unit[1], axis, f"{source}, line {line}")
                continue
            if not cells and row[x_column] == row[y_column] == "-" and not any(map(_number, row)):
                continue  # a row of units that gives none for the positions
            cells += [_Cell(line, row[x_column]), _Cell(line, row[y_column])]
            ids.append(row[names.index("id")] if "id" in names else "")
            shapes.append(_shape(row[names.index("shape")]) if "shape" in names else "")
    except csv.Error as error:
        raise SmlamError(f"{source}, line {start + 1 + reader.line_num}: {error}") from None
    if not 0 < len(ids) <= MAX_LANDMARKS:
        raise SmlamError(f"{source} has {len(ids)} poles; it must have 1 to {MAX_LANDMARKS}")

    numbers = _numbers(cells, source)
    points = list(zip(numbers[::2], numbers[1::2], strict=True))
    gaps, nearest = cKDTree(points).query(points, 2)
    if gaps[:, 1].min() < _TOO_CLOSE:
        first, second = (cells[2 * index].line for index in sorted(nearest[gaps[:, 1].argmin()]))
        raise SmlamError(
            f"{source}, lines {first} and {second}: two poles within {_TOO_CLOSE} m. "
            "Is one listed twice, or are the positions not in metres?"
        )
    numbered = [
        int(found[1]) for name in ids if (found := re.fullmatch(r"(\d{1,9})([.,]0+)?", name))
    ]
    chosen = numbered if len(set(numbered)) == len(ids) else range(len(ids))
    rows = zip(chosen, points, shapes, strict=True)
    return SavedMap(
        tuple(SavedLandmark(key, x, y, stddev, True, shape=shape) for key, (x, y), shape in rows)
    )


def _shape(cell: str) -> str:
    """Other words are left to the scans: a GIS export has a column `shape` that says `Point`."""
    word = _SYNONYMS.get(cell.lower(), cell.lower())
    return word if word in SHAPES else ""


def _unwrapped(cell: str) -> str:
    """Take off the marks of a number that was saved as text."""
    found = _AS_TEXT.fullmatch(cell := cell.strip())
    return (found[found.lastindex or 0] if found else cell).strip("'").strip()


def _named(row: list[str]) -> list[str]:
    return [cell.strip().lstrip("#\ufeff").strip().strip("\"'").lower() for cell in row]


def _axis_of(name: str) -> str:
    found = _AXIS.fullmatch(name)
    return {"easting": "x", "northing": "y"}.get(found[1], found[1]) if found else ""


def _find_header(lines: list[str], source: str) -> tuple[int, str, list[str]]:
    for delimiter in _DELIMITERS:  # spaces last, since a title has them too
        for index, line in enumerate(lines[:_TITLE_ROWS]):
            row = csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True)
            names = _named(next(row, []))
            prose = delimiter == " " and (line.startswith("#") or "and" in names)
            if {"x", "y"} <= set(map(_axis_of, names)) and not prose:
                return index, delimiter, names
    first = next(line for line in lines if line.strip())[:60]
    raise SmlamError(f"{source} has no header with columns x and y; it begins {first!r}")


def _axis_column(names: list[str], axis: str, where: str) -> int:
    columns = [index for index, name in enumerate(names) if _axis_of(name) == axis]
    if len(columns) > 1:
        raise SmlamError(f"{where}: more than one column could be {axis}; keep one")
    found = _AXIS.fullmatch(names[columns[0]])
    if found and found[2]:
        _require_metres(found[2], axis, where)
    return columns[0]


def _require_metres(unit: str, axis: str, where: str) -> None:
    if unit not in _METRES:
        raise SmlamError(f"{where}: {axis} is in {unit}; give positions in metres")


def _numbers(cells: list[_Cell], source: str) -> list[float]:
    """Read all cells with one decimal mark: the point, or else the comma."""
    texts = [cell.text.translate(_TYPOGRAPHY).removesuffix("m") for cell in cells]
    with_point = [_number(text) for text in texts]
    with_comma = [_number(text.translate(_SWAP)) for text in texts]
    for cell, point, comma in zip(cells, with_point, with_comma, strict=True):
        if (point is None and comma is None) or re.search(r"\d\s+(?!\d{3}(\D|$))\d", cell.text):
            problem = f"{cell.text!r} is not a number" if cell.text else "x or y is missing"
            raise SmlamError(f"{source}, line {cell.line}: {problem}")
    if None in with_point and None in with_comma:
        first, other = cells[with_point.index(None)], cells[with_comma.index(None)]
        raise SmlamError(
            f"{source}: line {first.line} has a decimal comma ({first.text}) and line {other.line} "
            f"a decimal point ({other.text}); use one of them throughout"
        )
    commas = [cell for cell in cells if "," in cell.text]
    if None not in with_point and None not in with_comma and commas:
        if dotted := [cell for cell in cells if "." in cell.text]:
            raise SmlamError(
                f"{source}: {commas[0].text} on line {commas[0].line} or {dotted[0].text} on line "
                f"{dotted[0].line} has a thousands separator; write the numbers without"
            )
        with_point = with_comma  # 12,345 is a survey to the millimetre, not a site of 12 km
    numbers = [n for n in (with_comma if None in with_point else with_point) if n is not None]
    for cell, number in zip(cells, numbers, strict=True):
        if not abs(number) < MAX_COORDINATE:
            raise SmlamError(f"{source}, line {cell.line}: {cell.text} is too large for metres")
    return numbers


def _number(text: str) -> float | None:
    if _GROUPED.fullmatch(text):
        text = text.replace(",", "")
    return float(text) if _PLAIN.fullmatch(text) else None
