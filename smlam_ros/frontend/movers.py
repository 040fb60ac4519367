"""Tells things that move from landmarks: their detections drift away from their tracks.

A thing that is caught starts again as a track on probation. Such a track corrects nothing and is
no landmark, and it is tested like any other. A slow thing takes long to catch, so its probation
is long too. What the calibration has learnt while the thing passed for a landmark is taken back.
"""

from __future__ import annotations

import cmath
from collections import deque

import numpy as np

from ..arrays import Floats
from ..association.compatibility import Pair
from ..geometry import PointSet, Pose
from .constellation import Constellation
from .local_map import Track

_FADE = 0.3  # the weight of the newest residual; less averages more noise out, and lags more
_DRIFT_GATE = 7.0  # chi-squared of the mean residual, by one detection's noise: errors may persist
_WITNESSES = 2  # other tracks must hold the vehicle, or a slip of the wheels would pass for motion
_PROBATION = (3.0, 4.0, 60.0)  # the least s, times the time that it took to catch, and the most s
_STRIDE = (0.2, 2.0)  # m and m/s by which a thing that is known to move may be off its track
_LONGEST_DRAG = 0.35  # m that are undone; more would let neighbouring tracks pass for each other
_HISTORY = (0.25, 40)  # s between two notes of the calibration, and how many can be gone back to
_UNSEEN = 0.6  # s for which it may be hidden meanwhile


class MoverWatch:
    def __init__(self, constellation: Constellation) -> None:
        self._constellation = constellation
        self._drifts: dict[int, complex] = {}  # each track's mean residual, along fixed axes
        self._probations: dict[int, float] = {}  # s, of each track's last
        self._history: deque[tuple[float, Floats, Floats]] = deque(maxlen=_HISTORY[1])

    def note_calibration(self, stamp: float) -> None:
        if not (self._history and 0 <= stamp - self._history[-1][0] < _HISTORY[0]):
            constellation = self._constellation
            known = constellation.calibration.copy(), constellation.calibration_covariance.copy()
            self._history.append((stamp, *known))

    def caught(
        self, seen: PointSet, pairs: list[Pair], near_misses: list[Pair], heading: float
    ) -> list[Pair]:
        """Return the pairs whose thing moves. `heading` is the vehicle's, in any fixed frame."""
        constellation, tracks = self._constellation, self._constellation.tracks
        if not self._is_held(pairs, bool(near_misses)):
            return []
        if len(self._drifts) > 2 * len(tracks):
            self._drifts = {key: self._drifts.get(key, 0j) for key in constellation.rows}
        detections, places = seen.points.tolist(), constellation.points.tolist()
        own, its = seen.covariance.item, constellation.all().covariance.item
        turn, drifts, found = cmath.rect(1.0, heading), self._drifts, []
        for row, index in pairs + near_misses:
            key, i, j = tracks[index].id, 2 * row, 2 * index
            residual = (detections[row] - places[index]) * turn
            drifts[key] = drift = (1 - _FADE) * drifts.get(key, 0j) + _FADE * residual
            x, y = (drift / turn).real, (drift / turn).imag
            xx = own(i, i) + its(j, j) + constellation.floor
            yy = own(i + 1, i + 1) + its(j + 1, j + 1) + constellation.floor
            xy = own(i, i + 1) + its(j, j + 1)
            if (yy * x - 2 * xy * y) * x + xx * y * y > _DRIFT_GATE * (xx * yy - xy * xy):
                found.append((row, index))
        return found

    def followed(
        self, seen: PointSet, pairs: list[Pair], new: list[int], stamp: float
    ) -> list[Pair]:
        """Pair new detections with the moving or young tracks that have just left their side."""
        constellation, found = self._constellation, dict[int, int]()
        paired, held = {index for _, index in pairs}, self._is_held(pairs, True)
        for index, track in enumerate(constellation.tracks):
            hidden = stamp - track.last_seen
            if (
                hidden <= _UNSEEN
                and index not in paired
                and (track.moving or (held and not track.steady))
            ):
                place = constellation.points.item(index)
                gap, row = min((abs(seen.points.item(row) - place), row) for row in new)
                if gap <= _STRIDE[0] + _STRIDE[1] * hidden:
                    found.setdefault(row, index)
        return list(found.items())

    def on_probation(self, track: Track, stamp: float) -> Track:
        """Return the track with which a thing that has been caught starts again."""
        rows, (least, factor, most) = self._constellation.rows, _PROBATION
        if track.steady:
            since = track.born - _UNSEEN  # it may have slipped out of an earlier track
            while len(self._history) > 1 and self._history[-1][0] > since:
                self._history.pop()
            self._constellation.unlearn(*self._history[-1][1:])
            # The thing has dragged the vehicle, and the way back is no motion to learn from.
            drift = min(abs(self._drifts.get(track.id, 0j)), _LONGEST_DRAG)
            lever = max(abs(self._constellation.points.item(rows[track.id])), 1.0)
            self._constellation.move(Pose(), np.diag([drift, drift, drift / lever]) ** 2)
        earlier = self._probations.get(track.id, least)
        probation = min(max(factor * (stamp - track.born), earlier), most)
        self._probations = {key: value for key, value in self._probations.items() if key in rows}
        self._probations[track.id] = probation
        self._drifts.pop(track.id, None)
        return Track(track.id, stamp, stamp, 0, moving_until=stamp + probation)

    def _is_held(self, pairs: list[Pair], by_others: bool) -> bool:
        """Say if enough steady tracks hold the vehicle, beside one of them unless `by_others`."""
        tracks = self._constellation.tracks
        return sum(tracks[index].steady for _, index in pairs) >= _WITNESSES + (not by_others)
