"""The node's slow work, on threads of its own: drawing the occupancy grid, and saving."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np

from ..errors import SmlamError, Warn
from ..files.file_set import full_path, spare_folder
from ..files.map_store import MapStore
from ..map.occupancy import Grid, OccupancyMapper
from ..map.saved_map import SavedMap
from ..map.scans import Scenery
from ..pipeline import Pipeline
from ..settings import Settings

# s that a save waits for the grid. Longer gives a large site a fresher grid, but `ros2 launch`
# allows a node only 5 s before its next signal.
_GRID_PATIENCE = 4.0


class GridPainter:
    """Draws the grid in the background. It may fail or hang without harm to the landmarks."""

    def __init__(
        self, settings: Settings, base: Grid | None, publish: Callable[[Grid], None]
    ) -> None:
        self._settings, self._base, self._publish = settings, base, publish
        self._mapper = OccupancyMapper(settings.grid_resolution, base)
        self._thread = threading.Thread()
        self._outdated = self._wanted = settings.grid_period > 0
        self.grid: Grid | None = None
        self.trouble = ""

    def note_scan(self, mapping: bool) -> None:
        if self._wanted and (mapping or self._base is None):  # localizing keeps a saved grid as is
            self._outdated = True

    def paint(self, pipeline: Pipeline) -> None:
        """Begin to bring the grid up to date. It is published if it changed."""
        if self._outdated and not self._thread.is_alive():
            self._outdated, inputs = False, (pipeline.estimator.map.scenery(),)
            self._thread = threading.Thread(target=self._draw, args=inputs, daemon=True)
            self._thread.start()

    def finish(self, pipeline: Pipeline) -> str:
        """Wait for a grid that is up to date. Return why there is none, or nothing."""
        if self._is_idle():
            self.paint(pipeline)
            if self._is_idle():
                return self.trouble
        return "the grid is still being drawn, so its file lags behind"

    def close(self) -> None:
        self._wanted = False

    def _is_idle(self) -> bool:
        if self._thread.is_alive():
            self._thread.join(_GRID_PATIENCE)
        return not self._thread.is_alive()

    def _draw(self, scenery: Scenery) -> None:
        try:
            old, new = self.grid, self._mapper.render(scenery)
            same = old and new and old[1:] == new[1:] and np.array_equal(old.cells, new.cells)
            if new and not same and self._wanted:
                self.grid = new
                self._publish(new)
            self.trouble = ""
        except Exception as error:
            self.trouble = f"the grid cannot be drawn: {error!r}"
            # Its counts may be half updated, so the next drawing starts afresh.
            self._mapper = OccupancyMapper(self._settings.grid_resolution, self._base)


class MapKeeper:
    """Belongs to one map. The threads get snapshots, and never touch the pipeline."""

    def __init__(
        self, settings: Settings, map_file: str, publish: Callable[[Grid], None], warn: Warn
    ) -> None:
        self._store = MapStore()
        self.loaded = self._store.load(map_file, settings, warn) if map_file else SavedMap()
        self.painter = GridPainter(settings, self.loaded.grid, publish)
        self._writer = ThreadPoolExecutor(1)
        self._writing: list[Future[str]] = []  # the last save, if there was one
        self._changes = self._changes_saved = 0

    def note_scan(self, mapping: bool) -> None:
        self._changes += mapping
        self.painter.note_scan(mapping)

    def troubles(self) -> list[str]:
        return [trouble for trouble in (self._store.trouble, self.painter.trouble) if trouble]

    def is_on_disk(self) -> bool:
        """Wait for any save that is under way, and say if a file holds the map as it is now."""
        wait(self._writing)
        return self._changes == self._changes_saved and self._store.has_current_file()

    def save_in_background(self, pipeline: Pipeline, name: str) -> Future[str]:
        snapshot, changes, grid = pipeline._snapshot_later(), self._changes, self.painter.grid

        def write() -> str:
            try:
                outcome = self._store.save(name, snapshot(), grid, changes != self._changes_saved)
            except SmlamError:
                raise
            except Exception as error:  # the node must live on, since only it has the map
                raise SmlamError(f"cannot write {name}: {error!r}") from error
            self._changes_saved = changes
            return outcome

        self._writing = [self._writer.submit(write)]
        return self._writing[0]

    def save(self, pipeline: Pipeline, name: str) -> str:
        """Save the landmarks, and only then wait for the grid."""
        outcome = self.save_in_background(pipeline, name).result()
        trouble = self.painter.finish(pipeline)
        outcome += self._store.update_grid(name, self.painter.grid)
        return f"{outcome}; {trouble}" if trouble else outcome

    def save_aside(self, pipeline: Pipeline, name: str) -> str:
        """Save in a numbered folder beside the file of this name."""
        return self.save(pipeline, str(spare_folder(full_path(name)) / Path(name).name))

    def rescue(self, pipeline: Pipeline, name: str) -> str:
        """Save wherever that is possible, because the process is about to end."""
        for parent in (os.environ.get("ROS_HOME") or os.path.expanduser("~/.ros"), None):
            try:
                folder = tempfile.mkdtemp(prefix="smlam_rescued_", dir=parent)
                return self.save(pipeline, os.path.join(folder, Path(name).name))
            except (OSError, SmlamError) as error:
                failure = f"the map is lost, as no other folder can be written: {error}"
        return failure

    def close(self) -> None:
        self.painter.close()
        self._writer.shutdown()
