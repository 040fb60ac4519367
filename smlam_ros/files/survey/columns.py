"""Where a survey's table begins, and what its columns hold."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import SmlamError
from .numbers import is_number
from .table import Table
from .units import UNIT, split_mark, unit_named

_COMPASS = {
    "e": "east",
    "n": "north",
    **dict.fromkeys(("east", "easting", "eastings", "ost", "ostwert", "rechtswert"), "east"),
    **dict.fromkeys(("north", "northing", "northings", "nord", "nordwert", "hochwert"), "north"),
}
_FILLER = re.compile(r"[ck]oord(inat\w*)?|pos(ition)?|point|local|grid|utm|map|cent(re|er)")
_WITH_UNIT = re.compile(rf"(.+?)[\s_/,(\[]+(?:in )?({UNIT})[)\]]?")
_PLAIN = re.compile(rf"(x|y|easting|northing)([\s_/,(\[]+(in )?({UNIT})[)\]]?)?")
_THING = "(point|pt|punkt|pkt|reflector|reflektor|pole|target|landmark|mark|marker)"
_NUMBER = "(no|nr|num|number|nummer|#)"
# In the order of preference: a plain `No` beside `Point` merely counts the rows.
_IDS = ("id", f"{_THING} ?(id|{_NUMBER})", f"{_THING}|p|pnr", _NUMBER)
_LABELS = ("label", f"({_THING} ?)?name|bezeichnung", "tag")
_LETTERS = {"P": "id", "E": "east", "N": "north", "X": "x", "Y": "y", "Z": "z", "D": "description"}
_LOOKAHEAD = 5  # rows under a header, among which one must have a position


class Layout(NamedTuple):
    table: Table
    start: int  # the index of the first row after the titles and the header
    names: list[str]  # of the columns, in lower case
    has_header: bool

    @property
    def titles(self) -> list[list[str]]:
        return self.table.head[: self.start - self.has_header]

    @property
    def words(self) -> list[str]:
        """Return the columns' names without their punctuation."""
        return [" ".join(re.findall(r"[^\W_]+|#", name)) for name in self.names]

    def find(self, *patterns: str) -> int | None:
        """Return the first column that the first pattern matches, else the second, and so on."""
        found = (n for p in patterns for n, name in enumerate(self.words) if re.fullmatch(p, name))
        return next(found, None)

    def naming_columns(self) -> tuple[int | None, int | None]:
        """Return the columns of the ids and of the labels. Names alone serve as ids too."""
        ids, labels = self.find(*_IDS, *_LABELS, "station"), self.find(*_LABELS)
        if ids is None and not self.names[0]:
            return 0, None
        return ids, None if labels == ids else labels


class Axes(NamedTuple):
    columns: tuple[int, int]  # of x and y, or of east and north
    units: tuple[str, str]  # that their names give, or nothing
    by_compass: bool  # the names say which is east


def names_of(cells: list[str], spaced: bool) -> list[str]:
    names = [cell.lower() if cell == "#" else cell.lstrip("# ").lower() for cell in cells]
    if spaced:  # `Point ID` and `X [mm]` are one name each
        for n in reversed(range(1, len(names))):
            pair = f"{names[n - 1]} {names[n]}"
            if names[n][:1] in ("(", "[") or re.fullmatch(f"{_THING} (id|name|{_NUMBER})", pair):
                names[n - 1 : n + 1] = [pair]
    return names


def find_layout(tables: list[Table], letters: str, source: str) -> Layout:
    """`letters` is the setting `survey_columns`. It serves only where there is no header."""
    headed = [layout for table in tables for layout in _with_header(table)]
    filled = [layout for layout in headed if _has_positions(layout)]
    if letters and not filled:
        filled = [layout for table in tables for layout in _without_header(table, letters)]
    if len(sheets := dict.fromkeys(repr(layout.table.sheet) for layout in filled)) > 1:
        raise SmlamError(
            f"{source}: the sheets {' and '.join(sheets)} each hold positions; hide all but one"
        )
    if filled or headed:
        return min(filled or headed, key=_is_commented)
    rows = [cells for table in tables[-1:] for cells in table.head if any(cells)]
    if any(re.search(r"\b(lat|latitude)\b", " ".join(cells).lower()) for cells in rows):
        raise SmlamError(f"{source} has latitudes; export it in a grid of metres, such as UTM")
    first = " ".join(rows[0])[:60] if rows else ""
    remedy = (
        f"no row fits survey_columns {letters}"
        if letters
        else "add one, or give the order of the columns as survey_columns, such as PNEZD or PENZD"
    )
    raise SmlamError(f"{source} has no header with columns x and y; it begins {first!r}; {remedy}")


def find_axes(layout: Layout) -> Axes:
    columns, where = _axis_columns(layout.names), f"{layout.table.source}, line {layout.start}"
    for axis, found in zip("xy", columns, strict=True):
        if len(found) > 1:
            raise SmlamError(f"{where}: more than one column could be {axis}; keep one")
    (x,), (y,) = columns
    (first, x_unit), (second, y_unit) = _axis_of(layout.names[x]), _axis_of(layout.names[y])
    return Axes((x, y), (x_unit, y_unit), (first, second) == ("east", "north"))


def _with_header(table: Table) -> Iterator[Layout]:
    for index, cells in enumerate(table.head):
        names = names_of(cells, table.spaced)
        prose = table.spaced and ("and" in names or "".join(cells[:1]).startswith("#"))
        if all(_axis_columns(names)) and not prose:
            yield Layout(table, index + 1, names, True)


def _without_header(table: Table, letters: str) -> Iterator[Layout]:
    names = [_LETTERS.get(letter, "") for letter in letters.upper()]
    if not all(names) or [len(found) for found in _axis_columns(names)] != [1, 1]:
        raise SmlamError(
            f"survey_columns must have a letter for each column, as in PNEZD, not {letters!r}: "
            "P for the point's name, E and N or X and Y, and Z or D for a column to skip"
        )
    for index, cells in enumerate(table.head):
        # Two cells with digits are enough, so that a first row with a slip in it is no title.
        layout = Layout(table, index, names, False)
        digits = sum(any(map(str.isdigit, cell)) for cell in cells)
        if digits > 1 and any(_numeric(layout, cells)) and _has_positions(layout):
            yield layout
            return


def _is_commented(layout: Layout) -> bool:
    """A header may begin with #, but so may a remark such as `# x, y in feet` above the header."""
    return layout.has_header and bool(re.match(r"#.", layout.table.head[layout.start - 1][0]))


def _has_positions(layout: Layout) -> bool:
    rows = filter(any, layout.table.head[layout.start :])
    return any(all(_numeric(layout, cells)) for cells in itertools.islice(rows, _LOOKAHEAD))


def _numeric(layout: Layout, cells: list[str]) -> list[bool]:
    columns = [found[0] for found in _axis_columns(layout.names)]
    return [n < len(cells) and is_number(split_mark(cells[n])[0]) for n in columns]


def _axis_columns(names: list[str]) -> tuple[list[int], list[int]]:
    """Return the columns that could be x, and y. Plain names beat those such as `n` or `x_utm`."""
    axes = [_axis_of(name)[0] for name in names]
    plain = [axis if _PLAIN.fullmatch(name) else "" for name, axis in zip(names, axes, strict=True)]
    if {"x", "east"} & set(plain) and {"y", "north"} & set(plain):
        axes = plain
    elif {"x", "y"} <= set(axes):
        axes = ["" if name in ("n", "e") else axis for name, axis in zip(names, axes, strict=True)]
    return (
        [n for n, axis in enumerate(axes) if axis in ("x", "east")],
        [n for n, axis in enumerate(axes) if axis in ("y", "north")],
    )


def _axis_of(name: str) -> tuple[str, str]:
    """Return x, y, east, north or nothing, and the unit. In `Y (East)`, the direction counts."""
    unit = ""
    if found := _WITH_UNIT.fullmatch(name):
        name, unit = found[1], unit_named(found[2])
    words = {word for word in re.findall(r"[^\W_]+", name) if not _FILLER.fullmatch(word)}
    meanings = {_COMPASS.get(word, "") for word in words - {"x", "y"}} or words
    return (meanings.pop() if len(meanings) == 1 else ""), unit
