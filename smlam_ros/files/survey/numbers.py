"""A survey's numbers, with either decimal mark, and with their digits in groups or not."""

from __future__ import annotations

import re
from typing import NamedTuple

from ...errors import SmlamError

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SCIENTIFIC = re.compile(r"[-+]?\d[.,](\d+)E\+(\d\d)")  # as a spreadsheet shows a long number
_SWAP = str.maketrans(",.", ".,")
_GROUP_MARK = re.compile(r"(?<=\d)[ '\u00a0\u2009\u202f\u2019](?=\d{3}(\D|$))|(?<=^[-+])\s")


class Cell(NamedTuple):
    line: int
    text: str


def is_number(text: str) -> bool:
    return _readings(text) != (None, None)


def read_numbers(cells: list[Cell], source: str, in_metres: bool) -> list[float]:
    """Read all cells with one decimal mark: the point, or else the comma."""
    with_point, with_comma = zip(*(_readings(cell.text) for cell in cells), strict=True)
    for cell, point, comma in zip(cells, with_point, with_comma, strict=True):
        if point is None and comma is None:
            problem = f"{cell.text!r} is not a number" if cell.text else "x or y is missing"
            raise SmlamError(
                f"{source}, line {cell.line}: {problem}; correct it, or begin the line with #"
            )
        if (found := _SCIENTIFIC.fullmatch(cell.text)) and int(found[2]) > len(found[1]):
            raise SmlamError(
                f"{source}, line {cell.line}: a spreadsheet has rounded {cell.text}; give the "
                "column a number format with decimals, and export it again"
            )
    if None in with_point and None in with_comma:
        first, other = cells[with_point.index(None)], cells[with_comma.index(None)]
        raise SmlamError(
            f"{source}: line {first.line} has a decimal comma ({first.text}) and line {other.line} "
            f"a decimal point ({other.text}); use one of them throughout"
        )
    commas = [cell for cell in cells if "," in cell.text]
    if None not in with_point and None not in with_comma and commas:
        doubtful = [commas[0], *[cell for cell in cells if "." in cell.text][:1]]
        if len(doubtful) > 1 or not in_metres:
            where = " or ".join(f"{cell.text} on line {cell.line}" for cell in doubtful)
            raise SmlamError(
                f"{source}: {where} may have a thousands separator; write the numbers without, "
                "and with a decimal point"
            )
        with_point = with_comma  # 12,345 is a survey to the millimetre, not a site of 12 km
    return list(with_comma if None in with_point else with_point)


def _readings(text: str) -> tuple[float | None, float | None]:
    """Return the value if the decimal mark is the point, and if it is the comma."""
    text = _GROUP_MARK.sub("", text.replace("\u2212", "-"))
    return _number(text), _number(text.translate(_SWAP))


def _number(text: str) -> float | None:
    if _GROUPED.fullmatch(text):
        text = text.replace(",", "")
    return float(text) if _PLAIN.fullmatch(text) else None
