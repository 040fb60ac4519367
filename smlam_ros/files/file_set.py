"""Files that belong together, such as a map and its grid: all are replaced, or none is.

The new files are written into a hidden folder, which is renamed once they are whole. Moving the
main file out of it commits the set. If the process dies after that, the next reader or writer
moves the rest. So no checksum ties the files, and the user may edit each of them.
"""

from __future__ import annotations

import contextlib
import filecmp
import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from ..errors import SmlamError
from .text import sync_folder, write_atomically, write_error

_REMOVAL = ".remove"  # the suffix of an empty file that orders its namesake's removal


def full_path(name: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))


def spare_folder(main: Path) -> Path:
    """Return the first numbered folder beside a file that does not exist yet."""
    folders = (main.with_name(f"{main.stem}.old{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not os.path.lexists(folder))


class FileSet:
    def __init__(self, main: Path, companions: Iterable[Path] = ()) -> None:
        """The companions stand in the same folder as the main file."""
        self.main, self.files = main, [main, *companions]
        self.kept: Path | None = None  # the folder that the last replacement left the old files in
        self._draft = main.with_name(f".{main.name}.draft")
        self._ready = main.with_name(f".{main.name}.ready")

    @contextlib.contextmanager
    def replacing(
        self, is_precious: Callable[[Path], bool], untouched: Collection[Path] = ()
    ) -> Iterator[Path]:
        """Yield a folder to write the new files in. An old file with no successor is removed.

        If that would lose a file that `is_precious`, all the old ones go to a numbered folder.
        """
        self.kept = None
        try:
            self.finish()
            self._discard()
            self._draft.mkdir(parents=True)
            try:
                yield self._draft
            except SmlamError as error:  # the user knows the files by their final names
                raise SmlamError(str(error).replace(f"{self._draft.name}/", "")) from None
            old = [file for file in self.files if file not in untouched and file.exists()]
            if any(is_precious(file) and not self._is_rewritten(file) for file in old):
                self.kept = self._copy_aside()
            self._commit(old)
            self.finish()
        except OSError as error:
            raise write_error(self.main, error) from None
        finally:
            with contextlib.suppress(OSError):
                self._discard()

    def finish(self) -> None:
        """Complete a replacement that was cut short after its commit."""
        if not self._is_committed():
            return
        for new in sorted(self._ready.glob("*")):
            with contextlib.suppress(FileNotFoundError):  # a reader and the writer may both be here
                if new.suffix == _REMOVAL:
                    self.main.with_name(new.stem).unlink(missing_ok=True)
                    new.unlink()
                else:
                    new.replace(self.main.with_name(new.name))
        sync_folder(self.main.parent)
        with contextlib.suppress(FileNotFoundError):
            self._ready.rmdir()

    def _is_committed(self) -> bool:
        return os.path.isdir(self._ready) and not os.path.exists(self._ready / self.main.name)

    def _is_rewritten(self, file: Path) -> bool:
        new = self._draft / file.name
        return new.exists() and filecmp.cmp(file, new, shallow=False)

    def _copy_aside(self) -> Path:
        with new_folder(folder := spare_folder(self.main)) as copy:
            for file in filter(Path.is_file, self.files):
                write_atomically(copy / file.name, file.read_bytes())
        return folder

    def _commit(self, old: list[Path]) -> None:
        try:
            for file in old:
                if file.is_dir():
                    raise SmlamError(f"cannot write {file}: a folder has that name")
                if not (self._draft / file.name).exists():
                    (self._draft / (file.name + _REMOVAL)).touch()
            sync_folder(self._draft)
            self._draft.rename(self._ready)
            if not self._is_committed():
                (self._ready / self.main.name).replace(self.main)
        except (OSError, SmlamError):
            if self.kept:
                shutil.rmtree(self.kept)
            raise

    def _discard(self) -> None:
        """Remove what was never committed."""
        shutil.rmtree(self._draft, ignore_errors=True)
        if os.path.exists(self._ready / self.main.name):
            # Emptied in place, it would look committed once the main file had gone.
            shutil.rmtree(self._ready.rename(self._draft))


@contextlib.contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield a place to make a folder at. The folder gets its name only when it is whole."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as hidden:
            yield Path(hidden, path.name)
            Path(hidden, path.name).rename(path)
    except OSError as error:
        raise write_error(path, error) from None
    sync_folder(path.parent)
