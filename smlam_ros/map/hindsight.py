"""The path in hindsight: each scan's pose is kept relative to a keyframe, and follows that."""

from __future__ import annotations

from collections.abc import Mapping

from ..geometry import Pose, interpolate
from .database import Database
from .ties import Tie

_BLEND = 0.5  # m; two keyframes that disagree by more have a break between them


class Hindsight:
    """Its memory grows with the time, so only a replay keeps one."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._scans: list[tuple[float, int, Pose, Pose]] = []  # the keyframe's id, and two steps
        self._next: dict[int, tuple[int, Pose]] = {}  # the keyframe after each, and the step to it
        self._ties: dict[int, Tie] = {}  # of the keyframes that are gone

    def add_scan(self, stamp: float, since_keyframe: Pose, to_base: Pose) -> None:
        self._scans.append((stamp, self._database.keyframes.id.item(-1), since_keyframe, to_base))

    def add_keyframe(self, step: Pose) -> None:
        """Learn of the tracker's step to the newest keyframe."""
        before, key = self._database.keyframes.id[-2:].tolist()
        self._next[before] = key, step

    def retie(self, ties: Mapping[int, Tie]) -> None:
        """Record the ties that replace keyframes which are being dropped."""
        self._ties.update(ties)

    def path(self) -> dict[float, Pose]:
        """Return the base's pose at each stamp."""
        ids = self._database.keyframes.id.tolist()
        poses = {key: self._database.pose(row) for row, key in enumerate(ids)}
        for key, tie in self._ties.items():
            poses[key] = poses[tie.keyframe].then(tie.step)
        found = {}
        for stamp, key, since, to_base in self._scans:
            pose = poses[key].then(since)
            if key in self._next:
                later, step = self._next[key]
                other = poses[later].then(step.step_to(since))
                gone, left = (
                    abs(one.position) + abs(one.yaw) for one in (since, since.step_to(step))
                )
                if abs(other.position - pose.position) < _BLEND:
                    pose = interpolate(pose, other, gone / (gone + left + 1e-9))
            found[stamp] = pose.then(to_base)
        return found
