"""The unit of a survey's positions, from everything that the file says about it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import SmlamError

_METRE = "m[eèé]t(?:re|er|ro)s?"
_FOOT = "(?:ft|feet|foot|fuß|fuss|pieds)"
_UNITS = {  # the length in metres, and the spellings
    "mm": (0.001, f"mm|milli{_METRE}"),
    "cm": (0.01, f"cm|[cz]enti{_METRE}"),
    "dm": (0.1, f"dm|de[cz]i{_METRE}"),
    "km": (1000.0, f"km|kilo{_METRE}"),
    "m": (1.0, f"m|{_METRE}"),
    "us_ft": (
        1200 / 3937,
        rf"(?:u\.?s\.?[ _-]?(?:survey )?|survey ){_FOOT}|{_FOOT}(?:[ _-]?us| \(us\))|u?sft",
    ),
    "ft": (0.3048, f"(?:international |i)?{_FOOT}|['\u2032\u2019]"),
    "in": (0.0254, 'inch(?:es)?|in|["\u2033\u201d]'),
    "yd": (0.9144, "yds?|yards"),
}
UNIT = "|".join(spellings for _, spellings in _UNITS.values())
_ALONE = re.compile(rf"[(\[]?(?:in )?({UNIT})\.?[)\]]?")
_MARKED = re.compile(rf"(.*\d)\s*({UNIT})", re.IGNORECASE)
# In prose, `in` and quotation marks are no units.
_IN_PROSE = re.compile(rf"(?<![^\W\d])(?!in\b)(?=\w)({UNIT}|(?<=[(\[])in)(?!\w)")
_INTRODUCED = re.compile(r"(^|[(\[]|\b(in|en|units?|einheit(en)?)\W+(decimal )?)$")
_CLAUSE_END = re.compile(r"\s*($|[^\w\s-])")  # so that `in Foot Lane` states no unit
_AN_AMOUNT = re.compile(r"\d[\s-]*$")
_UNITS_ARE = re.compile(
    r"\b(units\W+|(unit|einheit)\s*[:=]\s*)\w|\bin [\d.,/]+ ?[mc]m\b|^imperial( units)?$"
)
_IN_A_REMARK = re.compile(rf"\b(?:in |units?\W+)(?=\w)({UNIT})\W*$")
_IN_FEET = re.compile(rf"[\s_(\[]{_FOOT}[)\]]?$")
_POSITIONS = re.compile(r"\b(x|y|[ck]oordinat\w*|positions?|eastings?|northings?)\b")
OTHER_QUANTITY = re.compile(
    r"\b(heights?|höhen?|elevations?|diameters?|durchmesser|radius|widths?|sizes?|accuracy|"
    r"precision|tolerances?|std\w*|errors?|residuals?|prism|constant|angles?|angular|pressure|"
    r"temperature|sigma|rms|offsets?)\b|ø"
)
_FEET_MAY_DIFFER = 0.01  # m by which the choice between the two feet may shift the map unasked


class _Mention(NamedTuple):
    line: int
    text: str


def unit_named(text: str) -> str:
    """Return the unit that a text such as `[mm]` or `in feet` names, or nothing."""
    if not (found := _ALONE.fullmatch(text.strip().lower())):
        return ""
    return next(unit for unit, (_, names) in _UNITS.items() if re.fullmatch(names, found[1]))


def split_mark(text: str) -> tuple[str, str]:
    """Split `12.5 mm` or `41'` into the number and its unit."""
    found = None if text[-1:].isdigit() else _MARKED.fullmatch(text)
    return (found[1], unit_named(found[2])) if found else (text, "")


class UnitEvidence:
    """Each of its dicts has the first mention of each unit."""

    def __init__(self, source: str, given: str) -> None:
        """`given` is the setting `survey_unit`."""
        self._source, self._given = source, given
        self._on_positions: dict[str, _Mention] = {}  # in their header, or behind the numbers
        self._stated: dict[str, _Mention] = {}  # for all positions
        self._hinted: dict[str, _Mention] = {}  # for some, or for something else; "" is unknown

    def add_prose(self, line: int, text: str) -> None:
        """Take a title or a comment. `75 mm` and `heights in mm` say nothing of the positions."""
        for clause in re.split(r";|[,.] (?<!u\.s\. )", text.lower()):
            clause, other = clause.strip("#/ "), OTHER_QUANTITY.search(clause)
            if other and not _POSITIONS.search(clause):
                continue
            mention, named = _Mention(line, text), False
            for found in _IN_PROSE.finditer(clause):
                if not _AN_AMOUNT.search(before := clause[: found.start()]):
                    ends = _CLAUSE_END.match(clause, found.end())
                    clear, named = _INTRODUCED.search(before) and ends and not other, True
                    book = self._stated if clear else self._hinted
                    book.setdefault(unit_named(found[1]), mention)
            if not named and _UNITS_ARE.search(clause):
                self._hinted.setdefault("", mention)

    def add_remark(self, line: int, text: str, is_heading: bool) -> None:
        """Take a cell beside the positions. It settles nothing, but it may raise a doubt.

        Heights in feet do that too, since no spacing would give positions in feet away.
        """
        lower = text.lower()
        if (found := _IN_A_REMARK.search(lower)) and not OTHER_QUANTITY.search(lower):
            self._hinted.setdefault(unit_named(found[1]), _Mention(line, text))
        elif is_heading and _IN_FEET.search(lower):
            self._hinted.setdefault("ft", _Mention(line, text))

    def add_marks(self, marks: Sequence[tuple[int, str]]) -> None:
        """Take the line and the unit, or nothing, of both columns' heads or of all the numbers."""
        self.add_column(marks, doubtful=False)
        for line, unit in marks:
            if unit:
                self._on_positions.setdefault(unit, _Mention(line, unit))

    def add_column(self, cells: Sequence[tuple[int, str]], doubtful: bool) -> None:
        """Take a column of units. It is `doubtful` if it may belong to another quantity."""
        clear = not doubtful and all(text for _, text in cells)
        for text, line in {text: line for line, text in reversed(cells) if text}.items():
            unit = text if text in _UNITS else unit_named(text)
            book = self._stated if clear and unit else self._hinted
            book.setdefault(unit, _Mention(line, text))

    def unit(self) -> str:
        """Return the one unit of all positions, or refuse."""
        if len(found := _merged(self._on_positions)) > 1:
            raise self._conflict(found, "give all positions in one unit")
        if self._given != "auto":
            for unit, (line, _) in found.items():
                if unit != self._given and {unit, self._given} != {"ft", "us_ft"}:
                    raise SmlamError(
                        f"{self._source}, line {line}: the positions are in {unit}, but "
                        f"survey_unit is {self._given}; set it to auto"
                    )
            return self._given
        if len(stated := _merged(self._stated | self._on_positions)) > 1:
            raise self._conflict(stated, "correct the file, or set survey_unit")
        unit = next(iter(stated), "m")
        for hinted, (line, text) in self._hinted.items():
            settled = self._on_positions.keys() & self._stated.keys() or (
                self._stated and hinted in ("m", unit)
            )
            if not settled and (hinted != "m" or unit != "m"):
                raise SmlamError(
                    f"{self._source}, line {line}: {text[:80]!r} leaves the unit of the positions "
                    "in doubt; name it in the header, as in 'x [mm]', or set survey_unit"
                )
        return unit

    def scale(self, unit: str, largest: float) -> float:
        """Return the unit's length. State plane coordinates are large enough for feet to differ."""
        shift = largest * (_UNITS["us_ft"][0] - _UNITS["ft"][0])
        if unit == "ft" and self._given == "auto" and shift > _FEET_MAY_DIFFER:
            raise SmlamError(
                f"{self._source}, line {self._stated[unit].line}: international and US survey feet "
                f"put these poles {shift:.2f} m apart; set survey_unit to ft or us_ft"
            )
        return _UNITS[unit][0]

    def _conflict(self, mentions: dict[str, _Mention], remedy: str) -> SmlamError:
        said = " and ".join(f"line {line} says {unit}" for unit, (line, _) in mentions.items())
        return SmlamError(f"{self._source}: of the unit, {said}; {remedy}")


def _merged(mentions: dict[str, _Mention]) -> dict[str, _Mention]:
    """Where a file names the US survey foot, its plain `ft` means that."""
    return {unit: one for unit, one in mentions.items() if unit != "ft" or "us_ft" not in mentions}
