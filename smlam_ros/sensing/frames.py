"""The tree of frames, with the recent past of the links that move. Matrices are (4, 4)."""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..geometry import Pose
from .inputs import MAX_COORDINATE, Transform, yaw_of

Lookup = Callable[[str, str], Floats | None]  # target and source frame to a matrix

_MAX_FRAMES = 2_000
_PAST = 500  # transforms kept of a link that moves: 5 s at 100 Hz
_AT_REST = 5.0  # s without a change until a link counts as fixed again, and no scan waits for it


def matrix_of(transform: Transform) -> Floats:
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_quat(transform.rotation).as_matrix()
    matrix[:3, 3] = transform.translation
    return matrix


def matrix_from_angles(mount: tuple[float, ...]) -> Floats:
    """Return the matrix of x, y, z, roll, pitch and yaw."""
    rotation = tuple(Rotation.from_euler("xyz", mount[3:]).as_quat())
    return matrix_of(Transform(0.0, "", "", (mount[0], mount[1], mount[2]), rotation))


def planar(matrix: Floats) -> Pose:
    return Pose(float(matrix[0, 3]), float(matrix[1, 3]), math.atan2(matrix[1, 0], matrix[0, 0]))


class _Path(NamedTuple):
    """The links from a source and from a target up to the frame where they meet."""

    up: list[Transform]
    down: list[Transform]
    matrix: Floats
    children: set[str]


class FrameTree:
    def __init__(self) -> None:
        self._links: dict[tuple[str, str], Transform] = {}  # by child and parent
        self._parents: dict[str, list[str]] = {}
        self._found: dict[tuple[str, str], _Path] = {}
        self._past: dict[tuple[str, str], deque[Transform]] = {}  # of the links that have moved
        self._moved_at: dict[tuple[str, str], float] = {}

    def add(self, transform: Transform) -> None:
        """Take a link. One that holds NaN or no rotation is ignored, as tf2 does."""
        sound = all(abs(part) < MAX_COORDINATE for part in transform.translation)
        if not sound or math.isnan(yaw_of(*transform.rotation)):
            return
        key = (transform.child, transform.parent)
        before = self._links.get(key)
        if before is None:
            if len(self._links) >= _MAX_FRAMES:
                return
            self._parents.setdefault(transform.child, []).append(transform.parent)
            self._found.clear()
        elif before[3:] != transform[3:]:
            self._found = {k: v for k, v in self._found.items() if key[0] not in v.children}
            self._moved_at[key] = transform.stamp
            if key not in self._past and math.isfinite(before.stamp):
                self._past[key] = deque([before], _PAST)
        if transform.static or abs(transform.stamp - self._moved_at.get(key, 0.0)) > _AT_REST:
            self._past.pop(key, None)
        elif (past := self._past.get(key)) is not None and math.isfinite(transform.stamp):
            if transform.stamp < past[-1].stamp - 1.0:  # time jumped back
                past.clear()
            if not past or transform.stamp > past[-1].stamp:
                past.append(transform)
        self._links[key] = transform

    def lookup(self, target: str, source: str) -> Floats | None:
        """Return what takes points from `source` to `target`, if links join the two."""
        if (target, source) not in self._found:
            up, down = self._ancestors(source), self._ancestors(target)
            common = [frame for frame in up if frame in down]
            if not common:
                return None
            meeting = min(common, key=lambda frame: (len(down[frame]), len(up[frame])))
            chains = up[meeting], down[meeting]
            children = {link.child for chain in chains for link in chain}
            self._found[target, source] = _Path(*chains, _across(*chains), children)
        return self._found[target, source].matrix

    def lookup_at(self, target: str, source: str, stamp: float) -> Floats:
        """Do the same for a given time. Links must join the two frames."""
        self.lookup(target, source)
        up, down = (
            [self._at(k, stamp) for k in chain] for chain in self._found[target, source][:2]
        )
        return _across(up, down)

    def known_until(self, target: str, source: str) -> float:
        """Return up to when the moving links between the two are known; infinity if none moves."""
        links = self._between(target, source) if self._past else []
        pasts = (self._past.get((link.child, link.parent)) for link in links)
        return min((past[-1].stamp for past in pasts if past), default=math.inf)

    def is_fixed(self, target: str, source: str) -> bool:
        """Say if static links join the two."""
        joined = self.lookup(target, source) is not None
        return joined and all(link.static for link in self._between(target, source))

    def hangs_from(self, frame: str, ancestor: str) -> bool:
        return ancestor in self._ancestors(frame)

    def parents(self, frame: str) -> list[str]:
        """Return every frame that has claimed this one as its child. More than one is a fault."""
        return self._parents.get(frame, [])

    def link(self, parent: str, child: str) -> Transform | None:
        return self._links.get((child, parent))

    def links(self) -> list[Transform]:
        return list(self._links.values())

    def _between(self, target: str, source: str) -> list[Transform]:
        if self.lookup(target, source) is None:
            return []
        path = self._found[target, source]
        return path.up + path.down

    def _at(self, link: Transform, stamp: float) -> Transform:
        """Interpolate a link. Outside its known past, return the nearest transform."""
        past = self._past.get((link.child, link.parent))
        if not past:
            return link
        after = bisect.bisect_left(past, (stamp,))
        if not 0 < after < len(past):
            return past[-1 if after else 0]
        start, end = past[after - 1], past[after]
        share = (stamp - start.stamp) / (end.stamp - start.stamp)
        sign = math.copysign(1.0, np.dot(start.rotation, end.rotation))  # q and -q are one rotation
        shift = (1 - share) * np.array(start.translation) + share * np.array(end.translation)
        turn = (1 - share) * np.array(start.rotation) + sign * share * np.array(end.rotation)
        return link._replace(translation=tuple(shift), rotation=tuple(turn))

    def _ancestors(self, frame: str) -> dict[str, list[Transform]]:
        chains: dict[str, list[Transform]] = {frame: []}
        pending = [frame]
        for child in pending:
            for parent in self.parents(child):
                if parent not in chains:
                    chains[parent] = [*chains[child], self._links[child, parent]]
                    pending.append(parent)
        return chains


def _across(up: list[Transform], down: list[Transform]) -> Floats:
    return np.asarray(np.linalg.inv(_chained(down)) @ _chained(up), float)


def _chained(chain: list[Transform]) -> Floats:
    matrix = np.eye(4)
    for link in chain:
        matrix = matrix_of(link) @ matrix
    return matrix


def link_at(stamp: float, parent: str, child: str, pose: Pose) -> Transform:
    rotation = (0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2))
    return Transform(stamp, parent, child, (pose.x, pose.y, 0.0), rotation, static=False)
