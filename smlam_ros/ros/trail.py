"""The topic `path`: the way that the vehicle has come, as the map now has it."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PoseStamped

from ..geometry import Pose
from ..map.database import Database
from .common import messages

_LENGTH, _SPACING = 2_000, 0.25  # poses, m; a longer path is slower to send
_MOVED = 0.02  # m; a smaller correction is not worth a new message


@dataclass
class _Entry:
    keyframe: int  # its id
    step: Pose  # from there
    place: complex
    message: Any


class Trail:
    def __init__(self) -> None:
        self._entries: deque[_Entry] = deque(maxlen=_LENGTH)
        self.changed = True

    def add(self, stamp: float, pose: Pose, frame: str, database: Database) -> None:
        if not self._entries or abs(pose.position - self._entries[-1].place) >= _SPACING:
            message = PoseStamped(header=messages.header(stamp, frame), pose=messages.pose(pose))
            key, step = database.keyframes.id.item(-1), database.pose(database.newest).step_to(pose)
            self._entries.append(_Entry(key, step, pose.position, message))
            self.changed = True

    def follow(self, database: Database) -> None:
        """Move each pose with its keyframe. One whose keyframe has been dropped stays as it is."""
        ids = database.keyframes.id
        rows = ids.searchsorted([entry.keyframe for entry in self._entries]).clip(0, len(ids) - 1)
        found = zip(ids[rows].tolist(), database.keyframes.pose[rows].tolist(), strict=True)
        for entry, (key, origin) in zip(self._entries, found, strict=True):
            pose = Pose(*origin).then(entry.step)
            if key == entry.keyframe and abs(pose.position - entry.place) > _MOVED:
                entry.place, entry.message.pose = pose.position, messages.pose(pose)
                self.changed = True

    def poses(self) -> list[Any]:
        return [entry.message for entry in self._entries]
