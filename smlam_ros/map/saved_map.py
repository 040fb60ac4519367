"""The contents of a saved map: all that is needed to continue mapping."""

from __future__ import annotations

from typing import NamedTuple

from ..arrays import Floats, Ints
from ..geometry import Pose
from ..sensing.observations import Diameter
from .occupancy import Grid
from .patches import Patch

MAX_LANDMARKS = 200_000
SHAPES = ("cylinder", "flat")


class SavedLandmark(NamedTuple):
    id: int
    x: float
    y: float
    stddev: float  # m, relative to its neighbours
    surveyed: bool = False
    home: complex | None = None  # for the landmarks that fix the map frame: where they first stood
    diameter: Diameter | None = None  # of a trunk
    shape: str = ""  # one of SHAPES, where a survey has said it
    label: str = ""  # its name in a survey, such as R12


class SavedHypothesis(NamedTuple):
    x: float
    y: float
    stddev: float
    score: int


class SavedWall(NamedTuple):
    start: complex  # going from here to the end, the free side is on the left
    end: complex
    offset_stddev: float  # m, relative to its neighbours
    angle_stddev: float  # rad


class SavedGraph(NamedTuple):
    """The keyframes, and what was measured from them. Keyframe 0 is the map's frame itself."""

    poses: Floats  # (n, 3)
    step_ends: Ints  # (m, 3): the first keyframe, the second, and the kind of step
    steps: Floats  # (m, 3)
    step_jacobians: Floats  # (m, 3, 7), by the calibration; 0 for the steps of earlier drives
    calibration: Floats  # (7,), as it was on the last drive
    step_roots: Floats  # (m, 3, 3), square roots of the information
    sighting_keys: Ints  # (k, 3): the keyframe, the feature as docs/map_format.md says, the scan
    sightings: Floats  # (k, 5): x and y; for a wall also its heading, its start and its end
    sighting_roots: Floats  # (k, 2, 2)
    surfel_counts: Ints  # (n,)
    surfel_noises: Floats  # (n,)
    surfels: Floats  # (j, 4): x, y, the normal's angle and its standard deviation


class SavedMap(NamedTuple):
    landmarks: tuple[SavedLandmark, ...] = ()
    patches: tuple[tuple[int, Patch], ...] = ()  # each with the id of the landmark that owns it
    next_id: int = 0
    pose: Pose | None = None
    calibration: tuple[float, ...] = ()
    calibration_covariance: tuple[tuple[float, ...], ...] = ()
    hypotheses: tuple[SavedHypothesis, ...] = ()
    odometry: tuple[float, Pose] | None = None  # the stamp and the reading that go with `pose`
    walls: tuple[SavedWall, ...] = ()
    grid: Grid | None = None  # that was saved beside the map; it only serves to check the pose
    graph: SavedGraph | None = None

    @property
    def size(self) -> int:
        return len(self.landmarks) + len(self.walls)
