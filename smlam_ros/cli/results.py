"""The files that a replay leaves."""

from __future__ import annotations

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..advice.run import Run
from ..files.file_set import FileSet
from ..files.landmark_table import save_landmark_table
from ..files.map_file import map_files, write_map
from ..files.parameters import format_parameters
from ..files.picture import Drawing, EchoCloud, draw_map
from ..files.text import write_atomically
from ..geometry import Pose
from ..localization.estimate import Estimate, State
from ..map.occupancy import Grid, OccupancyMapper
from ..map.saved_map import SavedMap
from ..pipeline import Pipeline, Step

_BESIDE_THE_MAP = (
    "trajectory.tum",
    "trajectory_final.tum",
    "poses.csv",
    "landmarks.csv",
    "summary.json",
    "params.yaml",
    "map.png",
)


def result_files(folder: Path) -> FileSet:
    return map_files(folder / "map.json", *(folder / name for name in _BESIDE_THE_MAP))


class Results:
    def __init__(self, pipeline: Pipeline, base_grid: Grid | None = None) -> None:
        self._pipeline, self._base_grid = pipeline, base_grid
        self.poses: list[tuple[float, Pose]] = []
        self.run = Run(pipeline)
        self._final: list[tuple[float, Pose]] = []  # the poses in hindsight
        self._confirmed = False
        self._state_at: dict[float, str] = {}
        self._table = io.StringIO("stamp,x,y,yaw,stddev,state,quality,reason,global_stddev\n")
        self._table.seek(0, io.SEEK_END)
        self._rows = csv.writer(self._table, lineterminator="\n")
        self._seconds: list[float] = []
        self._echoes = EchoCloud()

    def add(self, step: Step) -> None:
        estimate = step.estimate
        self._seconds.append(step.seconds)
        self.run.add(step)
        self._state_at[estimate.stamp] = estimate.state.value
        self._rows.writerow(_row_of(estimate))
        if estimate.pose is not None:
            self._add_pose(estimate, estimate.pose)
            if estimate.sure:
                echoes = step.view.echoes if step.view else lambda: estimate.detections
                self._echoes.add(estimate.stamp, echoes)

    def _add_pose(self, estimate: Estimate, pose: Pose) -> None:
        """A starting pose that the landmarks go on to refute was never the vehicle's."""
        refuted = estimate.state is State.LOST and bool(self._pipeline.settings.map_file)
        if not self._confirmed:
            jump = abs(pose.position - self.poses[-1][1].position) if self.poses else 0.0
            if refuted or jump > self._pipeline.settings.position_bound:
                self.poses.clear()
            self._confirmed = estimate.state is State.TRACKING
        if self._confirmed or not refuted:
            self.poses.append((estimate.stamp, pose))

    def finish(self) -> None:
        """Call this after the last step, and before anything is drawn or written."""
        hindsight = self.run.finish()
        self._final = [(stamp, hindsight.get(stamp, pose)) for stamp, pose in self.poses]

    def drawing(self, saved: SavedMap | None = None) -> Drawing:
        route = np.array([pose.position for _, pose in self._final], complex)
        states = [self._state_at[stamp] for stamp, _ in self.poses]
        echoes = self._echoes.points(dict(self._final))
        return Drawing(route, saved or self._pipeline.snapshot(), echoes, states, self.run.flaws)

    def write(self, folder: Path, warnings: list[str]) -> dict[str, Any]:
        """Write every file, and return the summary."""
        pipeline, settings = self._pipeline, self._pipeline.settings
        faults = self.run.faults()
        flaws = [
            {"kind": kind, "x": round(place.real, 2), "y": round(place.imag, 2)}
            for kind, place in self.run.flaws
        ]
        saved, milliseconds = pipeline.snapshot(), 1e3 * np.array(self._seconds)
        summary = {
            "scans": len(milliseconds),
            "landmarks": len(saved.landmarks),
            "walls": len(saved.walls),
            "scan_ms": {
                "mean": round(float(milliseconds.mean()), 3),
                "p99": round(float(np.percentile(milliseconds, 99)), 3),
                "max": round(float(milliseconds.max()), 3),
            },
            "states": dict(self.run.states),
            "dropped": dict(pipeline.tally.dropped),
            "calibration": {k: round(v, 5) for k, v in pipeline.estimator.calibration.items()},
            "warnings": warnings,
            "verdict": {"ready": not faults, "problems": faults, "places": flaws},
        }
        write_map(saved._replace(grid=self._grid()), folder / "map.json")
        write_atomically(folder / "trajectory.tum", _as_tum(self.poses))
        write_atomically(folder / "trajectory_final.tum", _as_tum(self._final))
        write_atomically(folder / "poses.csv", self._table.getvalue())
        entries = pipeline.estimator.census.entries()
        save_landmark_table(entries, saved.landmarks, folder / "landmarks.csv")
        write_atomically(folder / "summary.json", json.dumps(summary, indent=2) + "\n")
        write_atomically(folder / "params.yaml", format_parameters(settings.values()))
        draw_map(folder / "map.png", self.drawing(saved))
        return summary

    def _grid(self) -> Grid | None:
        mapper = OccupancyMapper(self._pipeline.settings.grid_resolution, self._base_grid)
        return mapper.render(self._pipeline.estimator.map.scenery())


def _as_tum(poses: list[tuple[float, Pose]]) -> str:
    return "".join(
        f"{stamp:.6f} {x:.5f} {y:.5f} 0 0 0 {math.sin(yaw / 2):.8f} {math.cos(yaw / 2):.8f}\n"
        for stamp, (x, y, yaw) in poses
    )


def _row_of(estimate: Estimate) -> list[str]:
    """Return a scan's line of poses.csv. Its place is left empty while there is no pose."""
    place = [""] * 5
    if estimate.pose is not None:
        stddev = math.sqrt(estimate.covariance[0, 0] + estimate.covariance[1, 1])
        place = [f"{value:.5f}" for value in (*estimate.pose, stddev, estimate.global_stddev)]
    verdict = estimate.state.value, f"{estimate.quality:.3f}", estimate.reason
    return [f"{estimate.stamp:.6f}", *place[:4], *verdict, place[4]]
