"""Reading text as people save it, and writing files so that a power cut cannot tear them."""

from __future__ import annotations

import codecs
import contextlib
import os
from pathlib import Path

from ..errors import SmlamError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, what: str, megabytes: int) -> str:
    """Return a file's text with plain newlines. `what` names the file's role in messages."""
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > megabytes << 20
            data = b"" if too_large else file.read((megabytes << 20) + 1)
    except OSError as error:
        raise SmlamError(f"cannot read the {what} {path.absolute()}: {error.strerror}") from None
    if too_large or len(data) > megabytes << 20:
        raise SmlamError(f"the {what} {path} is larger than the limit of {megabytes} MB")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # names and numbers are ASCII in every code page
    if "\0" in text:
        raise SmlamError(f"the {what} {path} is not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise SmlamError(f"the {what} {path} is empty")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:4].count(0) == 2:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Leave either the old file or the new one, whole."""
    path = Path(os.path.realpath(path))
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise write_error(path, error) from None
    sync_folder(path.parent)


def write_error(path: Path, error: OSError) -> SmlamError:
    in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
    reason = "a file stands where a folder must be" if in_the_way else error.strerror
    return SmlamError(f"cannot write {path}: {reason}")


def sync_folder(path: Path) -> None:
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
