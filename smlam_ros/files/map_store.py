"""Where the node keeps its map: saves that never lose an earlier map, and the last pose."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from ..errors import SmlamError
from ..geometry import Pose
from ..map.occupancy import Grid
from ..map.saved_map import SavedMap
from ..sensing.inputs import is_sound
from .grid_file import grid_files, load_grid, save_grid
from .map_file import load_map, save_map
from .text import read_text, write_atomically


def full_path(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))


def spare_folder(name: str) -> Path:
    """Return the first numbered folder beside a map file that does not exist yet."""
    path = full_path(name)
    folders = (path.with_name(f"{path.stem}.old{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not os.path.lexists(folder))


def _pose_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.pose")


class MapStore:
    """Belongs to one map, from its start or loading until it is reset."""

    def __init__(self) -> None:
        self._own: set[Path] = set()  # files that hold an earlier state of this very map
        self._current: set[Path] = set()  # those of them that hold its last saved state
        self._grids: dict[Path, Grid | None] = {}  # what was written beside each saved file

    def has_current_file(self) -> bool:
        return any(map(os.path.exists, self._current))

    def load(self, name: str, survey_stddev: float) -> tuple[SavedMap, Grid | None]:
        path = full_path(name)
        saved, grid = load_map(path, survey_stddev), load_grid(path)
        if _pose_path(path).exists():
            try:
                pose = Pose(*map(float, json.loads(read_text(_pose_path(path), "last pose", 1))))
            except (ValueError, TypeError):
                pose = None
            if pose is None or not is_sound(pose):
                raise SmlamError(f"the last pose {_pose_path(path)} is not [x, y, yaw]; delete it")
            saved = saved._replace(pose=pose, odometry=None)
        self._own, self._current = {path}, {path}
        return saved, grid

    def save(self, name: str, saved: SavedMap, grid: Grid | None, changed: bool) -> str:
        """Save, and say what was done. Of a map that has not `changed`, only the pose is saved."""
        if not name:
            raise SmlamError("the map is not saved: set the parameter save_file")
        path = full_path(name)
        if not saved.size:
            raise SmlamError(f"{path} is not written: the map has no landmarks yet")
        if path in self._current and path.exists() and not changed:
            if saved.pose is not None:
                write_atomically(_pose_path(path), json.dumps(list(saved.pose)) + "\n")
            self.update_grid(name, grid)
            return f"{path} is unchanged; the pose is saved beside it"
        try:
            foreign = path not in self._own and path.is_file()
            with _set_aside(path) if foreign else contextlib.nullcontext("") as kept:
                if not foreign:
                    _pose_path(path).unlink(missing_ok=True)
                save_map(saved, path)
        except OSError as error:
            raise SmlamError(f"cannot write {path}: {error.strerror}") from None
        self._own.add(path)
        self._current = {path} if changed else self._current | {path}
        self._grids[path] = None
        self.update_grid(name, grid)
        return f"{saved.size} landmarks are saved in {path}{kept}"

    def update_grid(self, name: str, grid: Grid | None) -> None:
        """Write a newer grid beside a map that was saved here. A loaded map keeps its own."""
        path = full_path(name)
        if grid is not None and self._grids.get(path, grid) is not grid:
            save_grid(grid, path)
            self._grids[path] = grid


@contextlib.contextmanager
def _set_aside(path: Path) -> Iterator[str]:
    """Keep another map in a numbered folder while it is overwritten. A failure undoes that."""
    folder = spare_folder(str(path))
    companions = [file for file in (*grid_files(path), _pose_path(path)) if file.exists()]
    folder.mkdir()
    try:
        write_atomically(folder / path.name, path.read_bytes())
        for file in companions:
            file.rename(folder / file.name)
        yield f"; the map that was there is kept in {folder}"
    except Exception:
        for file in companions:
            if not file.exists():
                (folder / file.name).rename(file)
        shutil.rmtree(folder)
        raise
