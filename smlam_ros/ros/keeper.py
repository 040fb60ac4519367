"""The node's slow work, on threads of its own: drawing the occupancy grid, and saving."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ..files.map_store import MapStore
from ..map.occupancy import Grid, OccupancyMapper
from ..map.saved_map import SavedMap
from ..mapping.keyframes import Keyframes
from ..pipeline import Pipeline, Step
from ..settings import Settings


class MapKeeper:
    """Belongs to one map. The threads get snapshots, and never touch the pipeline."""

    def __init__(self, settings: Settings, map_file: str, publish: Callable[[Grid], None]) -> None:
        self._store, self._publish = MapStore(), publish
        self.loaded, self._base = SavedMap(), None
        if map_file:
            self.loaded, self._base = self._store.load(map_file, settings.survey_stddev)
        self._wants_grid = settings.grid_period > 0
        self._keyframes = Keyframes()
        self._mapper = OccupancyMapper(settings.grid_resolution, self._base)
        self._painter, self._writer = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._painting: Future[None] | None = None
        self._grid: Grid | None = None
        self._scans = self._scans_painted = 0
        self._changes = self._changes_saved = 0

    def add(self, step: Step, mapping: bool) -> None:
        self._changes += mapping
        if self._wants_grid and (
            mapping or self._base is None
        ):  # localizing leaves a saved grid be
            self._keyframes.offer(step.estimate, step.view)
            self._scans += 1

    def paint(self, pipeline: Pipeline, wait: bool = False) -> None:
        """Bring the grid up to date, and publish it if it changed."""
        if self._painting is not None:
            if not (wait or self._painting.done()):
                return
            self._painting.result()
        if self._wants_grid and (self._painting is None or self._scans != self._scans_painted):
            keyframes, positions = self._keyframes.all(), pipeline.estimator.anchors()
            self._scans_painted = self._scans
            self._painting = self._painter.submit(
                lambda: self._show(self._mapper.render(keyframes, positions))
            )
            if wait:
                self._painting.result()

    def save(self, pipeline: Pipeline, name: str) -> Future[str]:
        saved, changes = pipeline.snapshot(), self._changes

        def write() -> str:
            outcome = self._store.save(name, saved, self._grid, changes != self._changes_saved)
            self._changes_saved = changes
            return outcome

        return self._writer.submit(write)

    def close(self) -> None:
        self._painter.shutdown()
        self._writer.shutdown()

    def _show(self, grid: Grid | None) -> None:
        old = self._grid
        if grid and not (old and old[1:] == grid[1:] and np.array_equal(old.cells, grid.cells)):
            self._grid = grid
            self._publish(grid)
