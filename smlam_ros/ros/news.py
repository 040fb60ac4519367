"""What the log says when things go well."""

from __future__ import annotations

import math

from ..geometry import Pose
from ..localization.estimate import State
from ..map.links import loop_links
from ..map.saved_map import SavedMap
from ..pipeline import Pipeline

_ANOTHER_LOOP = 30  # keyframes without a link to an earlier visit, after which one is news again


def describe_map(saved: SavedMap, name: str) -> str:
    counts = {"landmarks": len(saved.landmarks), "walls": len(saved.walls)}
    parts = [f"{count} {kind}" for kind, count in counts.items() if count] or ["no landmarks"]
    parts += ["a grid"] * bool(saved.grid) + ["the last pose"] * bool(saved.pose)
    return f"loaded {name}: {', '.join(parts)}"


class News:
    """Belongs to one map."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._fixed = pipeline, False
        # The links that the map was loaded with are no news.
        self._first_keyframe = pipeline.estimator.map.database.keyframes.id.item(-1)
        self._linked = -math.inf  # the id of the newest keyframe with a link to an earlier visit

    def of_scan(self) -> str:
        """Tell of the first fix, and of each after the pose was lost."""
        last = self._pipeline.last
        if last is None or last.pose is None or last.state in (State.LOST, State.INITIALIZING):
            self._fixed = False
        elif last.state is State.TRACKING and not self._fixed:
            self._fixed, heading = True, round(math.degrees(last.pose.yaw))
            return f"tracking, at {_place(last.pose)}, heading {heading}°"
        return ""

    def of_map(self) -> str:
        """Tell of a loop that has been closed."""
        pipeline, database = self._pipeline, self._pipeline.estimator.map.database
        if pipeline.mode != "slam" or not len(links := loop_links(database)):
            return ""
        ids, before = database.keyframes.id[links[:, 1]], self._linked
        self._linked = max(before, int(ids.max()))
        fresh = ids > max(before, self._first_keyframe)
        if not fresh.any() or ids[fresh].min() <= before + _ANOTHER_LOOP:
            return ""
        return f"closed a loop near {_place(database.pose(links[fresh][0, 1]))}"


def _place(pose: Pose) -> str:
    return (
        f"x {round(pose.x, 1) + 0.0} m, y {round(pose.y, 1) + 0.0} m"  # the sum turns -0.0 to 0.0
    )
