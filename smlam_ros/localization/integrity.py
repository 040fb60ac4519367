"""Checks all that is in view against the map at the believed pose, and keeps the statistics."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry import Pose
from ..map.map import Map
from ..map.ray_casting import beams_at
from ..matching.hypotheses import Hypotheses, Trust
from ..models.lines import nearest_points
from ..settings import Settings
from ..tracking.local_map import VIEWPOINT_SPACING, LocalMap
from .belief import Belief
from .evidence import Beams, Share, Unseen, misfit_odds

_SHARP = (0.1**2, 0.01**2)  # m² and rad²; a miss shows a pole gone only from a pose this good
_PLAIN = 1.5  # beam spacings; a pole that is this wide cannot slip between the beams
_LIKELY = 0.7  # beam spacings; a pole this wide is unlikely to be missed repeatedly
_HIDDEN = 0.5  # s for which all tracks may be hidden; longer notices a kidnapping later
_MOST_TRACED = 50  # walls, which bounds the work
_PLACED = 0.08**2  # m²; beams are traced against walls whose offset is known this well
_FIRM, _SUDDEN = 4.0, 0.3  # m and s: this much wall cannot leave the view in this time
_USUAL_NOISE = 4.0  # times the stated variances; noisier detections lower the quality


class Evidence(NamedTuple):
    """The log odds against the pose, and what they were counted from."""

    misfit: float = 0.0  # steady things are in view, and they are not the landmarks
    unseen: float = 0.0  # landmarks are not where the pose expects them
    beams: float = 0.0  # beams pass through mapped obstacles
    walls_vanished: bool = False  # from one scan to the next
    agreement: float = 1.0  # from 0 to 1, the lowest of the checks' scores
    seen: frozenset[int] = frozenset()  # landmarks
    missed: tuple[int, ...] = ()  # landmarks that beams passed through, at a precise pose
    new_viewpoint: bool = False


class ConsistencyCheck:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.reset()

    def reset(self) -> None:
        self._unseen, self._beams = Unseen(), Beams()
        self._explained, self._present = Share(), Share()
        self._viewpoint = complex("inf")
        self._last_firm: dict[str, float] = {}  # when each scanner last saw much mapped wall
        self._stamp = self._followed_until = -np.inf

    def examine(
        self, belief: Belief, hypotheses: Hypotheses, local_map: LocalMap, world: Map, trust: Trust
    ) -> Evidence:
        seen = frozenset(belief.landmarks[local_map.in_view].tolist()) - {-1}
        if moved := abs(local_map.viewpoint - self._viewpoint) >= VIEWPOINT_SPACING:
            self._viewpoint = local_map.viewpoint
        missed, held = self._missed(belief, seen, local_map, world) if moved else (), len(seen) >= 2
        self._unseen.add(seen, () if held else missed)
        if moved and held:
            self._present.add(len(seen), len(missed))
        if moved and not trust.mapping:  # while mapping, new things are expected
            self._count_explained(belief, hypotheses, local_map)
        if counts := self._count_beams(belief, hypotheses, local_map, world, trust, moved):
            self._beams.add(*counts)
        shares = self._explained, self._present, self._beams.share
        agreement = min(_USUAL_NOISE / local_map.noise_factor, *(one.value for one in shares))
        evidence = Evidence(
            agreement=agreement, seen=seen, missed=missed * held, new_viewpoint=moved
        )
        vanished = self._settings.uses_walls and self._walls_vanished(hypotheses, local_map)

        # A vehicle that has been tracked from scan to scan cannot have been kidnapped. While it
        # maps, a disagreement then points to an error in the map, which the audit checks.
        followed = self._is_followed(local_map, len(seen))
        if followed and trust.mapping and trust.sure:
            return evidence
        # Scenery changes and poles do not, so the beam test is ignored where poles confirm the
        # pose.
        lead, found = hypotheses.lead, hypotheses.found is not None
        unique = trust.sure or found or (lead is not None and lead.clear and not lead.symmetric)
        proven = bool(self._settings.point_detector) and followed and unique
        tracks, walls = local_map.tracks, hypotheses.walls
        proven |= found or (walls.crossing and not world.grid_fit)
        births = tracks.born[tracks.steady & (belief.landmarks < 0)].tolist()
        sightings = tracks.last_seen[belief.landmarks >= 0].tolist()
        searchable = bool(world.views.counts[0]) and not walls.crossing
        return evidence._replace(
            misfit=misfit_odds(births, sightings) * searchable,
            unseen=self._unseen.odds,
            beams=0.0 if proven else self._beams.odds,
            walls_vanished=vanished and not (found or held),
        )

    def _is_followed(self, local_map: LocalMap, landmarks: int) -> bool:
        """Say if scans or tracks have gone on without a break since features held the pose."""
        tracks, rows, stamp = local_map.tracks, local_map.in_view, local_map.stamp
        by_scans = local_map.travel.continuous and (
            self._followed_until == self._stamp or self._settings.uses_walls
        )
        if by_scans or landmarks >= 2 or (tracks.born[rows] <= self._followed_until).sum() >= 2:
            self._followed_until = stamp
        self._stamp = stamp
        return stamp - self._followed_until <= _HIDDEN * (not self._settings.uses_walls)

    def _count_explained(self, belief: Belief, hypotheses: Hypotheses, local_map: LocalMap) -> None:
        """Count the steady tracks in view that are mapped, and the metres of wall."""
        rows, lengths = local_map.in_view, local_map.lines.lengths
        steady = rows[local_map.tracks.steady[rows]]
        known = (belief.landmarks[steady] >= 0).sum()
        known += lengths[list(hypotheses.walls.explained)].sum()
        self._explained.add(float(known), len(steady) + float(lengths.sum() - known))

    def _missed(
        self, belief: Belief, seen: frozenset[int], local_map: LocalMap, world: Map
    ) -> tuple[int, ...]:
        """Return the landmarks whose place the beams pass through."""
        view, nearby = local_map.view, world.views.nearby_points
        if view is None or not view.usable or not self._settings.point_detector:
            return ()
        xx, yy, zz = belief.covariance.diagonal().tolist()
        held = len(seen) >= 2
        if held and not (xx + yy < _SHARP[0] and zz < _SHARP[1]):
            return ()
        places = belief.pose.from_parent(nearby.points)
        near = abs(places - view.origin) <= view.range_for(_PLAIN if held else _LIKELY)
        near &= nearby.tight & (nearby.ids >= 0)
        expected = zip(nearby.ids[near].tolist(), places[near].tolist(), strict=True)
        return tuple(key for key, at in expected if key not in seen and view.sees_through(at))

    def _count_beams(
        self,
        belief: Belief,
        hypotheses: Hypotheses,
        local_map: LocalMap,
        world: Map,
        trust: Trust,
        moved: bool,
    ) -> tuple[int, int] | None:
        """Count the beams that end on mapped things and those that pass through, or return None."""
        if (view := local_map.view) is None:
            return None
        if world.grid_fit and not (trust.mapping and trust.sure):  # new ground is not in the grid
            if (trust.sure and not moved) or abs(belief.covariance).max() >= _SHARP[0]:
                return None
            origin = belief.pose.to_parent(view.origin)
            return world.grid_fit.count(origin, belief.pose.to_parent(view.echoes()))
        if not self._settings.uses_walls:
            self._beams = Beams()
            return None
        unexplained = hypotheses.walls.length < local_map.lines.lengths.sum() / 2
        if not (local_map.lines_are_new and (moved or unexplained)):
            return None
        walls = world.views.tight_walls
        lines = walls.lines.select(walls.verified).moved(belief.pose.inverse())
        places = nearest_points(lines, local_map.origin)
        normals = 1j * lines.directions
        modes = np.stack([normals.real, normals.imag, (places.conj() * normals).imag], 1)
        placed = np.flatnonzero((modes.dot(belief.covariance) * modes).sum(1) <= _PLACED)
        placed = placed[abs(places[placed]).argsort()[:_MOST_TRACED]]
        beams = beams_at(Pose(), view, lines.select(placed))
        return int(beams.ended.sum()), int(beams.passed.sum())

    def _walls_vanished(self, hypotheses: Hypotheses, local_map: LocalMap) -> bool:
        """Say if the walls that have just held the pose are all gone."""
        assert local_map.view is not None
        found, stamp, frame = hypotheses.walls, local_map.stamp, local_map.view.scan.frame
        if found.length > _FIRM and len(found.held_by) > 1:
            self._last_firm[frame] = stamp
        if len(found.features) or stamp - self._last_firm.get(frame, -np.inf) > _SUDDEN:
            return False
        # A tie between duplicate walls explains the lines, and is no change of scene.
        lengths = local_map.lines.lengths
        return bool(lengths[list(found.explained)].sum() <= lengths.sum() / 2)
