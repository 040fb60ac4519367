"""Which walls a scan's lines lie on, given a pose."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..association.correspondence import bound_covariance
from ..frontend.local_map import LocalMap
from ..geometry import GATE, Pose, coordinates_of, pose_covariance_in_parent, submatrix
from ..map.map import Map
from ..map.ray_casting import beams_at
from ..sensing.detectors.segments import NO_SEGMENTS, Segments
from ..settings import Settings
from .spmap import Equations, JointState
from .wall_pairing import choose, overlapping
from .wall_recovery import WallLoop, WallRecovery

_ODDS, _SEARCH_ODDS = 20.0, 3e3  # that pairs need if they are not tight; more is safer, and later
_SLIP = np.diag([0.1, 0.1, 0.06]) ** 2  # of a step that the wheels got badly wrong
_JUMP = np.diag([10.0, 10.0, 0.5]) ** 2  # of a relocation, which owes nothing to the old pose
_CROSSING = 0.5  # the sine of the angle at which two walls hold the pose in both directions
_ON_WALLS = 0.6  # of a scan's lines must lie on walls to confirm a pose; the rest may be furniture
_THROUGH_WALLS = 0.15  # beams may pass through a wall for each that ends on one, as doors open


class WallMatches(NamedTuple):
    """Pairs of a line and a wall."""

    rows: Ints = np.zeros(0, int)  # of the lines in the scan
    lines: Segments = NO_SEGMENTS  # those lines, in the base's frame
    ids: Ints = np.zeros(0, int)  # of their walls
    held_by: Points = np.zeros(0, complex)  # the direction of each verified wall among them
    explained: frozenset[int] = frozenset()  # rows of the lines that are, or may well be, mapped
    ambiguous: bool = False
    equations: Equations | None = None
    pose: Pose = Pose()  # that the pairs imply
    slip: Floats | None = None  # (3, 3) added to the pose's covariance to find them, on the base
    relocated: bool = False  # a search of the whole map has paired them; `rows` is then empty
    loop: WallLoop | None = None

    @property
    def length(self) -> float:
        return float(self.lines.lengths.sum())

    @property
    def crossing(self) -> bool:
        """Whether the verified walls fix all three coordinates of the pose."""
        return cross(self.held_by)


def cross(directions: Points) -> bool:
    return len(directions) > 1 and bool(
        (abs((directions[:, None] / directions).imag) > _CROSSING).any()
    )


NO_WALLS = WallMatches()


class WallMatcher:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        self._length = 0.0  # m of wall that the last scan matched
        self._recovery, self._sure = WallRecovery(settings), False

    def reset(self) -> None:
        self._recovery.reset()

    def match(
        self,
        local_map: LocalMap,
        world: Map,
        joint: JointState | None,
        sure: bool,
        lost: bool,
        anywhere: bool,
    ) -> WallMatches:
        """A pose that is not `sure` is sought near where it is, and `anywhere` if that is set."""
        if self._sure and not sure:
            self._recovery.reset()
        if sure:
            found = self._follow(local_map.lines, joint) if joint else NO_WALLS
        else:
            self._recovery.follow(local_map)
            found = self._search(local_map, world, joint) if joint and not lost else NO_WALLS
            if anywhere and not len(found.ids):
                found = self._relocate(world)
        self._length, self._sure = found.length * (not found.relocated), sure
        return found

    def with_loop(self, found: WallMatches, local_map: LocalMap, joint: JointState) -> WallMatches:
        loop = self._recovery.find_loop(local_map, joint)
        return found._replace(loop=loop) if loop else found

    def _relocate(self, world: Map) -> WallMatches:
        if (found := self._recovery.relocate(world)) is None:
            return WallMatches(ambiguous=self._recovery.ambiguous)
        pose, lines, ids = found
        held_by = lines.moved(pose).directions
        return WallMatches(
            lines=lines, ids=ids, held_by=held_by, pose=pose, slip=_JUMP, relocated=True
        )

    def _follow(self, lines: Segments, joint: JointState) -> WallMatches:
        """Match from a trusted pose. If the walls are suddenly gone, the wheels slipped."""
        found = self._pair(lines, joint, None, _ODDS)
        expected = min(self._length, float(lines.lengths.sum()))
        if found.length < expected / 2:
            wider = self._pair(lines, joint, _SLIP, _ODDS)
            if wider.length > max(1.5 * found.length, expected / 2):
                return wider
        return found

    def _search(self, local_map: LocalMap, world: Map, joint: JointState) -> WallMatches:
        """Look for a doubted pose within its covariance, then within the bounds.

        Most of the scan must lie on mapped walls, and next to no beam may pass through one. The
        walls must fix all three coordinates, and agree with all else seen since the doubt began.
        """
        lines, walls = local_map.lines, joint.walls
        for slip, fewest in ((None, 2), (self._bound, 3)):
            found = self._pair(lines, joint, slip, _SEARCH_ODDS)
            if found.length < _ON_WALLS * lines.lengths.sum() or len(found.held_by) < fewest:
                continue
            if not found.crossing or (slip is not None and found.ambiguous):
                continue
            verified = walls.lines.select(walls.verified.nonzero()[0])
            beams = beams_at(found.pose.then(joint.shift), local_map.view, verified)
            clear = beams.passed.sum() <= _THROUGH_WALLS * beams.ended.sum()
            if clear and self._recovery.supports(found.pose, world):
                return found
        return NO_WALLS

    def _pair(
        self, lines: Segments, joint: JointState, slip: Floats | None, odds: float
    ) -> WallMatches:
        """Pair lines with walls, as if the pose had the covariance of a `slip` too."""
        walls = joint.walls
        extra = np.zeros((3, 3)) if slip is None else pose_covariance_in_parent(joint.pose, slip)
        whole = joint.covariance[:3, :3] + extra
        reach = math.sqrt(GATE * (whole[0, 0] + whole[1, 1]))
        aside = min(reach, 2 * self._settings.position_bound) + 0.4
        turn = min(math.sqrt(GATE * whole[2, 2]), 0.4) + 0.25
        slack = 0.1 if slip is None else math.sqrt(slip[0, 0])
        rows, columns = overlapping(joint.placed(lines), walls.lines, slack, aside, turn)
        if not len(rows):
            return NO_WALLS
        equations = joint.sightings(columns, lines.select(rows))
        covariance = equations.predicted(joint.covariance) + equations.noise
        if slip is not None:
            covariance += equations.jacobian[:, :3] @ extra @ equations.jacobian[:, :3].T
        chosen, explained, ambiguous = choose(rows.tolist(), equations, covariance, odds)
        if not chosen:
            return WallMatches(explained=frozenset(explained), ambiguous=ambiguous)

        kept = coordinates_of(chosen)
        rows, columns, equations = rows[chosen], columns[chosen], equations.rows(kept)
        cross = joint.covariance[:3, equations.columns]
        cross[:, :3] += extra
        pull = np.linalg.solve(submatrix(covariance, kept), equations.innovation)
        pose = Pose(*(cross @ (pull @ equations.jacobian) + joint.pose).tolist())
        held_by = walls.lines.directions[np.unique(columns[walls.verified[columns]])]
        pairs = rows, lines.select(rows), walls.ids[columns], held_by
        return WallMatches(*pairs, frozenset(explained), ambiguous, equations, pose, slip)
