"""The tree of frames, with the newest transform of each link. Matrices are (4, 4)."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry import Array, Pose
from .inputs import MAX_COORDINATE, Transform, yaw_of

_MAX_FRAMES = 2_000


def matrix_of(transform: Transform) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_quat(transform.rotation).as_matrix()
    matrix[:3, 3] = transform.translation
    return matrix


def matrix_from_angles(mount: tuple[float, ...]) -> Array:
    """Return the matrix of x, y, z, roll, pitch and yaw."""
    rotation = tuple(Rotation.from_euler("xyz", mount[3:]).as_quat())
    return matrix_of(Transform(0.0, "", "", (mount[0], mount[1], mount[2]), rotation))


def planar(matrix: Array) -> Pose:
    return Pose(float(matrix[0, 3]), float(matrix[1, 3]), math.atan2(matrix[1, 0], matrix[0, 0]))


class FrameTree:
    def __init__(self) -> None:
        self._links: dict[tuple[str, str], Transform] = {}  # by child and parent
        self._parents: dict[str, list[str]] = {}
        self._found: dict[tuple[str, str], tuple[Array, set[str], bool]] = {}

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
            self._found = {k: v for k, v in self._found.items() if transform.child not in v[1]}
        self._links[key] = transform

    def lookup(self, target: str, source: str) -> Array | None:
        """Return what takes points from `source` to `target`, if links join the two."""
        if (target, source) not in self._found:
            up, down = self._ancestors(source), self._ancestors(target)
            common = [frame for frame in up if frame in down]
            if not common:
                return None
            meeting = min(common, key=lambda frame: (len(down[frame]), len(up[frame])))
            matrix = np.linalg.inv(_chained(down[meeting])) @ _chained(up[meeting])
            links = up[meeting] + down[meeting]
            self._found[target, source] = (
                matrix,
                {t.child for t in links},
                all(t.static for t in links),
            )
        return self._found[target, source][0]

    def is_fixed(self, target: str, source: str) -> bool:
        """Say if static links join the two."""
        return self.lookup(target, source) is not None and self._found[target, source][2]

    def parents(self, frame: str) -> list[str]:
        """Return every frame that has claimed this one as its child. More than one is a fault."""
        return self._parents.get(frame, [])

    def link(self, parent: str, child: str) -> Transform | None:
        return self._links.get((child, parent))

    def links(self) -> list[Transform]:
        return list(self._links.values())

    def _ancestors(self, frame: str) -> dict[str, list[Transform]]:
        chains: dict[str, list[Transform]] = {frame: []}
        pending = [frame]
        for child in pending:
            for parent in self.parents(child):
                if parent not in chains:
                    chains[parent] = [*chains[child], self._links[child, parent]]
                    pending.append(parent)
        return chains


def _chained(chain: list[Transform]) -> Array:
    matrix = np.eye(4)
    for link in chain:
        matrix = matrix_of(link) @ matrix
    return matrix


def link_at(stamp: float, parent: str, child: str, pose: Pose) -> Transform:
    rotation = (0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2))
    return Transform(stamp, parent, child, (pose.x, pose.y, 0.0), rotation, static=False)
