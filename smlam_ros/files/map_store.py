"""Where the node keeps its map: saves that never lose an earlier map, and the last pose."""

from __future__ import annotations

import itertools
import json
import shutil
from pathlib import Path

from ..errors import SmlamError
from ..geometry import Pose
from ..map.occupancy import Grid
from ..map.saved_map import SavedMap
from ..sensing.inputs import is_sound
from .grid_file import grid_files, load_grid, save_grid
from .map_file import load_map, save_map
from .text import read_text, write_atomically


def _pose_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.pose")


class MapStore:
    """Belongs to one map, from its start or loading until it is reset."""

    def __init__(self) -> None:
        self._own: set[Path] = set()  # files that hold an earlier state of this very map

    def load(self, name: str, survey_stddev: float) -> tuple[SavedMap, Grid | None]:
        path = Path(name).expanduser().resolve()
        saved, grid = load_map(path, survey_stddev), load_grid(path)
        if _pose_path(path).exists():
            try:
                pose = Pose(*map(float, json.loads(read_text(_pose_path(path), "last pose", 1))))
            except (ValueError, TypeError):
                pose = None
            if pose is None or not is_sound(pose):
                raise SmlamError(f"the last pose {_pose_path(path)} is not [x, y, yaw]; delete it")
            saved = saved._replace(pose=pose, odometry=None)
        self._own = {path}
        return saved, grid

    def save(self, name: str, saved: SavedMap, grid: Grid | None, changed: bool) -> str:
        """Save, and say what was done. Of a map that has not `changed`, only the pose is saved."""
        if not name:
            raise SmlamError("the map is not saved: set the parameter save_file")
        path = Path(name).expanduser().resolve()
        if not saved.size:
            raise SmlamError(f"{path} is not written: the map has no landmarks yet")
        if path in self._own and path.exists() and not changed:
            if saved.pose is not None:
                write_atomically(_pose_path(path), json.dumps(list(saved.pose)) + "\n")
            return f"{path} is unchanged; the pose is saved beside it"
        try:
            kept = "" if path in self._own or not path.is_file() else _set_aside(path)
            _pose_path(path).unlink(missing_ok=True)
        except OSError as error:
            raise SmlamError(f"cannot write {path}: {error.strerror}") from None
        save_map(saved, path)
        self._own.add(path)
        if grid is not None:
            save_grid(grid, path)
        return f"{saved.size} landmarks are saved in {path}{kept}"


def _set_aside(path: Path) -> str:
    """Copy another map, and its grid, to a numbered folder before it is overwritten."""
    folders = (path.with_name(f"{path.stem}.old{number}") for number in itertools.count(1))
    folder = next(one for one in folders if not one.exists())
    folder.mkdir()
    shutil.copy2(path, folder)
    for file in grid_files(path):
        if file.exists():
            file.rename(folder / file.name)
    return f"; the map that was there is kept in {folder}"
