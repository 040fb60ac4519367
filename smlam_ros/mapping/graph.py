"""The default estimator: a windowed projection at each keyframe, and revisions of the whole."""

from __future__ import annotations

from concurrent.futures import Future, wait

import numpy as np

from ..arrays import Floats, Ints
from ..geometry import Pose
from ..jobs import in_background
from ..map import links
from ..map.database import Kind
from ..map.map import Map
from ..matching.places import within_reach
from ..models import motion
from ..models.lines import nearest_points
from ..settings import Settings
from .estimator import Estimator, Marginal
from .projection import Prior
from .proposals import search_radius
from .revision import Request, Revision
from .window import Window

# A revision's cost grows with the graph. To keep the mean cost per scan constant, the next one
# waits for _LEAST_WAIT keyframes, plus one for every _USUAL_SHARE measurements, or for every
# _LOOP_SHARE where a loop may close.
_LEAST_WAIT = 4  # keyframes; with more, a slow robot drives for minutes on a false link
_USUAL_SHARE, _LOOP_SHARE = 120, 1_200  # measurements


class GraphEstimator(Estimator):
    def __init__(self, settings: Settings, world: Map) -> None:
        self._settings, self._world, self._window = settings, world, Window(settings, world)
        self._revision: Future[Revision] | None = None
        self._revised = world.database.keyframes.id.item(-1)  # id of the last keyframe revised
        self._steps_revised = 0
        # The place of that keyframe, and the covariance of its pose in the whole map.
        self._revised_pose: tuple[complex, Floats] | None = None

    @property
    def busy(self) -> bool:
        return self._revision is not None

    @property
    def has_news(self) -> bool:
        if not (self._revision and self._revision.done()):
            return False
        other = self._revision.result().database
        shift = other.pose(other.newest).position - self._world.database.pose(other.newest).position
        return abs(shift) > 0.05

    @property
    def oldest(self) -> int:
        return self._window.oldest()

    def drift(self, pose: Pose, covariance: Floats) -> float:
        """The window holds older keyframes fixed, so their drift comes from the last revision."""
        recent = super().drift(pose, covariance)
        if self._revised_pose is None:
            return recent
        place, whole = self._revised_pose
        (xx, _, xz), (_, yy, yz), (_, _, zz) = whole.tolist()
        arm = pose.position - place
        swing = zz * abs(arm) ** 2 + 2 * (yz * arm.real - xz * arm.imag)
        return float(max(xx + yy + swing, recent))

    def collect(self) -> None:
        if self._revision and self._revision.done():
            self._apply(self._revision.result())

    def project(self, features: Ints, frozen: bool, since: int | None) -> Marginal:
        return self._window.project(features, frozen, since)

    def moved(self, keyframe: int) -> None:
        self.pause()
        self._window.forget_since(keyframe)

    def pause(self) -> None:
        self._revision = None

    def settle(self) -> None:
        if self._revision:
            wait([self._revision])

    def revise(self, density: float, at_once: bool = False) -> None:
        database = self._world.database
        since = int(database.keyframes.id.searchsorted(self._revised, "right"))
        size = len(database.sightings) + 3 * len(database.keyframes) + 20 * len(database.patches)
        pause = _LEAST_WAIT + size / (_LOOP_SHARE if self._loop_is_near() else _USUAL_SHARE)
        if at_once or not (self.busy or len(database.keyframes) - since < pause):
            self._revised, self._steps_revised = database.keyframes.id.item(-1), len(database.steps)
            request = Request(
                database.copy(),
                Prior(*self._world.calibration_prior),
                self._window.values,
                since,
                density,
                self._settings.wall_structure,
            )
            self._revision = in_background(Revision, request)

    def _loop_is_near(self) -> bool:
        """Say if a loop may close: features from before the drift may be in view.

        Of the walls only the nearest counts, since it hides the others.
        """
        database, views = self._world.database, self._world.views
        points, walls = views.nearby_points, views.nearby_walls
        lines = walls.lines.select(~walls.tight & walls.verified)
        here = database.pose(database.newest).position
        gap = abs(nearest_points(lines, here) - here).min(initial=np.inf)
        drift = search_radius(self._revised_pose[1]) if self._revised_pose else np.inf
        return bool((~points.tight & (points.ids >= 0)).any()) or within_reach(gap, drift)

    def _apply(self, revision: Revision) -> None:
        """Adopt a revision's links and map. Newer keyframes move rigidly with its last one."""
        self._revision, database, other = None, self._world.database, revision.database
        keyframes, tracks, count = database.keyframes, database.tracks, len(other.tracks)
        shift = other.pose(other.newest).then(database.pose(other.newest).inverse())
        keyframes.pose[other.newest :] = motion.moved_poses(shift, keyframes.pose[other.newest :])
        keyframes.pose[: other.newest + 1] = other.keyframes.pose
        changed = np.flatnonzero(other.tracks.parent != revision.parents_before)
        changed = changed[~tracks.moving[changed]]
        links.relink(tracks, changed, other.tracks.parent[changed])
        tracks.place[count:] = shift.to_parent(tracks.place[count:])
        tracks.heading[count:] += shift.yaw
        for name in ("place", "heading", "extent", "weak", "angle_variance"):
            getattr(tracks, name)[:count] = getattr(other.tracks, name)

        steps, known = database.steps, self._steps_revised
        steps.active[:known] = other.steps.active[:known]
        if len(new := other.steps.select(np.arange(known, len(other.steps)))):
            values = {name: getattr(new, name) for name in ("first", "second", "step", "root")}
            steps.append(len(new), kind=Kind.PLACE, active=new.active, **values)
        # The window's calibration may be the better one, as it also learnt from dropped keyframes.
        ours, its = (
            one.covariance.diagonal() for one in (self._world.calibration, revision.calibration)
        )
        better = np.mean((its + 1e-12) / (ours + 1e-12)) <= 1
        self._revised_pose = other.pose(other.newest).position, revision.pose_covariance
        self._window.follow(0, revision.calibration if better else None)
        self._world.changed()
