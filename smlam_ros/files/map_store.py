"""Where the node keeps its map: saves that never lose another map, and the last pose."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

from ..errors import SmlamError, Warn, warn_in_python
from ..geometry import Pose
from ..map.occupancy import Grid
from ..map.saved_map import SavedMap
from ..sensing.inputs import is_sound
from ..settings import Settings
from .file_set import FileSet, full_path, spare_folder
from .grid_file import grid_files, save_grid
from .map_file import load_map, map_files, pose_file, write_map
from .text import read_text, write_atomically

_BLOCK = 1 << 20  # bytes that are hashed at once


class MapStore:
    """Belongs to one map, from its start or loading until it is reset."""

    def __init__(self) -> None:
        self._digests: dict[Path, bytes] = {}  # of each file, as it was loaded or written here
        self._current: set[Path] = set()  # the map files that got the last saved state
        self._written: set[Path] = set()  # those that were not merely loaded
        self._grids: dict[Path, Grid | None] = {}  # what was loaded or written beside each
        self._detours: dict[Path, Path] = {}  # where to save instead of a file that was replaced
        self.trouble = ""

    def has_current_file(self) -> bool:
        return any(map(self._is_own, self._current))

    def load(self, name: str, settings: Settings, warn: Warn = warn_in_python) -> SavedMap:
        path = full_path(name)
        saved = load_map(path, settings=settings, warn=warn)
        if pose_file(path).exists():
            if pose := _read_pose(pose_file(path)):
                saved = saved._replace(pose=pose, odometry=None)
            else:
                warn(f"the last pose {pose_file(path)} is not [x, y, yaw], so it is ignored")
        # A grid that could not be read may be a painting in the wrong format, so it is not ours.
        self._remember([path, *(grid_files(path) if saved.grid else ())])
        self._current, self._grids[path] = {path}, saved.grid
        return saved

    def save(self, name: str, saved: SavedMap, grid: Grid | None, changed: bool) -> str:
        """Save, and say what was done. Of a map that has not `changed`, only the pose is saved."""
        if not name:
            raise SmlamError("the map is not saved: set the parameter save_file")
        path = self._destination(name)
        if not saved.size:
            raise SmlamError(f"{path} is not written: the map has no landmarks yet")
        if path in self._current and not changed and self._is_own(path):
            if saved.pose is not None:
                write_atomically(pose_file(path), json.dumps(list(saved.pose)) + "\n")
            outcome = f"{path} is unchanged; the pose is saved beside it"
            outcome += self.update_grid(name, grid)
        else:
            outcome = f"{saved.size} landmarks are saved in {path}"
            outcome += self._write(path, saved, grid or saved.grid)
            self._current = {path} if changed else self._current | {path}
        return f"{outcome}; {self.trouble}" if self.trouble else outcome

    def update_grid(self, name: str, grid: Grid | None) -> str:
        """Write a newer grid beside a map that was saved here. A loaded map keeps its own.

        Return a clause to append if a painted grid had to be set aside.
        """
        path = self._destination(name)
        if grid is None or path not in self._written or grid is self._grids[path]:
            return ""
        files = map_files(path)
        with files.replacing(self._is_precious, (path, pose_file(path))) as folder:
            save_grid(grid, folder / path.name)
        self._remember(grid_files(path))
        self._grids[path] = grid
        return _kept_clause(files)

    def _write(self, path: Path, saved: SavedMap, grid: Grid | None) -> str:
        files, known = map_files(path), path in self._digests
        same = grid is self._grids.get(path) and all(map(Path.exists, grid_files(path)))
        untouched = grid_files(path) if known and (grid is None or same) else ()
        with files.replacing(self._is_precious, untouched) as folder:
            write_map(saved._replace(grid=None if untouched else grid), folder / path.name)
            digest = _digest(folder / path.name)
        self._digests[path] = digest
        self._written.add(path)
        if not untouched:
            self._remember(grid_files(path))
            self._grids[path] = grid
        return _kept_clause(files)

    def _destination(self, name: str) -> Path:
        """Leave a file alone that someone has replaced: it may be a newer map, put there to load.

        Setting it aside would undo that, and two nodes with one file would do so at every save.
        """
        path = full_path(name)
        self.trouble = ""
        if path not in self._digests or not path.exists() or self._is_own(path):
            return path
        if path not in self._detours or self._is_foreign(self._detours[path]):
            self._detours[path] = spare_folder(path) / path.name
        self.trouble = (
            f"{path} was replaced while the node ran, and is left alone; the node's own map goes "
            f"to {self._detours[path]}. Call load_map to take the new one, or set another save_file"
        )
        return self._detours[path]

    def _remember(self, files: Iterable[Path]) -> None:
        self._digests.update({file: _digest(file) for file in files})

    def _is_own(self, file: Path) -> bool:
        return bool(known := self._digests.get(file)) and known == _digest(file)

    def _is_foreign(self, file: Path) -> bool:
        return file.exists() and not self._is_own(file)

    def _is_precious(self, file: Path) -> bool:
        return file.suffix != ".pose" and self._is_foreign(file)


def _kept_clause(files: FileSet) -> str:
    return f"; the map that was there is kept in {files.kept}" if files.kept else ""


def _digest(file: Path) -> bytes:
    """Return the hash of a file's content, or nothing if it cannot be read."""
    digest = hashlib.sha256()
    try:
        with file.open("rb") as stream:
            while block := stream.read(_BLOCK):
                digest.update(block)
    except OSError:
        return b""
    return digest.digest()


def _read_pose(file: Path) -> Pose | None:
    try:
        x, y, yaw = map(float, json.loads(read_text(file, "last pose", 1)))
    except (SmlamError, ValueError, TypeError, OverflowError, RecursionError):
        return None
    return Pose(x, y, yaw) if is_sound(Pose(x, y, yaw)) else None
