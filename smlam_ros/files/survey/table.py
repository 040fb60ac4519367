"""A survey's cells, from a text file or a workbook. Rows are read only as they are asked for."""

from __future__ import annotations

import contextlib
import csv
import functools
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import SmlamError

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".numbers")
_EXPORT = "open it in a spreadsheet program, and save the sheet as CSV"
_DELIMITERS = ",;\t| "  # spaces last, since a title has them too
_HEAD_ROWS = 60  # that are searched for the header
_HEAD_WIDTH = 10_000  # characters of each of them
_AS_TEXT = re.compile(r"""="(.*)"|"(.*)"|'(.*?)'?""")  # how a number is kept from being one


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    source: str  # names the file and the sheet in messages
    head: list[list[str]]  # the first rows
    rows_from: Callable[[int], Iterator[Row]]  # takes an index into `head`
    sheet: str = ""
    spaced: bool = False  # the cells are separated by spaces, so an empty one leaves no trace


def text_tables(text: str, source: str) -> list[Table]:
    """Return the text as split by each separator that it might have."""
    lines = [line[:_HEAD_WIDTH] for line in itertools.islice(_lines(text), _HEAD_ROWS)]
    return [
        Table(
            source,
            [_cells(next(_reader([line], delimiter), [])) for line in lines],
            functools.partial(_text_rows, text, source, delimiter),
            spaced=delimiter == " ",
        )
        for delimiter in _DELIMITERS
    ]


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r".*\n|.+", text))


def _reader(lines: Any, delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _text_rows(text: str, source: str, delimiter: str, start: int) -> Iterator[Row]:
    reader = _reader(itertools.islice(_lines(text), start, None), delimiter, strict=True)
    try:
        for cells in reader:
            yield Row(start + reader.line_num, _cells(cells))
    except csv.Error as error:
        raise SmlamError(f"{source}, line {start + reader.line_num}: {error}") from None


def _cells(raw: list[str]) -> list[str]:
    cells = [cell.strip().lstrip("\ufeff") for cell in raw]
    return [
        found[found.lastindex or 0].strip() if (found := _AS_TEXT.fullmatch(cell)) else cell
        for cell in cells
    ]


@contextlib.contextmanager
def workbook_tables(path: Path, megabytes: int) -> Iterator[list[Table]]:
    """Yield a table for each visible sheet."""
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        raise SmlamError(f"{path} is a kind of workbook that cannot be read; {_EXPORT}")
    try:
        import openpyxl
    except ImportError:
        raise SmlamError(f"reading {path} needs openpyxl; install that, or {_EXPORT}") from None
    with contextlib.ExitStack() as stack:
        with _reading(path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are about styles
            file = stack.enter_context(path.open("rb"))
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > megabytes << 20:
                raise ValueError(f"it unpacks to more than the limit of {megabytes} MB")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        tables = []
        for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # some programs state too few rows
            rows = functools.partial(_sheet_rows, path, sheet)
            head = [row.cells for row in itertools.islice(rows(0), _HEAD_ROWS)]
            tables.append(Table(f"{path}, sheet {sheet.title!r}", head, rows, sheet.title))
        yield tables


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        if isinstance(error, OSError) and error.strerror:
            raise SmlamError(f"cannot read the map {path.absolute()}: {error.strerror}") from None
        raise SmlamError(f"the workbook {path} cannot be read ({error}); {_EXPORT}") from None


def _sheet_rows(path: Path, sheet: Any, start: int) -> Iterator[Row]:
    with _reading(path):
        for line, cells in enumerate(sheet.iter_rows(min_row=start + 1), start + 1):
            struck_out = all(cell.font.strike for cell in cells if cell.value is not None)
            yield Row(line, [] if struck_out else _cells([_as_shown(cell) for cell in cells]))


def _as_shown(cell: Any) -> str:
    """Return a cell's value, with the unit that a number format such as `0 "mm"` shows."""
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else str(cell.value)
    literals = re.findall(r'"([^"]*)"|\\(.)', (cell.number_format or "").split(";")[0])
    return f"{cell.value} {''.join(map(''.join, literals))}"
