"""The waiting room: features in the database that are not yet in the map (Pradalier §4.4.4)."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..arrays import Bools, Ints, Points, among
from ..map.map import MIN_SEPARATION, Map
from ..settings import Settings
from ..tracking.local_map import Tracks

_MAX_AGE = 120.0  # s unseen until a point expires; longer maps more rare poles, and more clutter
_WALL_WAIT = 10  # keyframes that a wall may go unseen
_CAPACITY = 200  # points, which bounds the work however many reflections there are
# Near recent motion, a still point may be a person who is turning round. So within _AROUND m of it,
# a point must be tracked for _WATCH s before it is mapped. Larger values map less.
_WATCH, _AROUND = 3.0, 3.0
_MOST_TRAFFIC = 300  # remembered positions of moving things


class WaitingRoom:
    def __init__(self, settings: Settings, world: Map) -> None:
        self._least_score, self._world = settings.min_score, world
        self._traffic: deque[tuple[float, complex]] = deque(maxlen=_MOST_TRAFFIC)

    def update(
        self, stamp: float, live: Tracks, rows: Ints, places: Points, suspects: Ints, full: bool
    ) -> None:
        """Do steps 4 to 8 of the paper's Table 1. The `live` tracks have these rows and places.

        The `suspects` may be duplicates of mapped landmarks, so they are not promoted while in
        view. If the map is `full`, nothing is promoted.
        """
        world, tracks = self._world, self._world.database.tracks
        self._traffic.extend((stamp, place) for place in places[live.moving].tolist())
        tracks.score[rows[rows >= 0]] = live.viewpoints[rows >= 0]
        world.changed()
        waiting = np.flatnonzero(world.views.present & (world.views.ids < 0))
        self._expire(stamp, waiting)
        ready = waiting[
            (world.views.scores[waiting] >= self._least_score) & ~tracks.retired[waiting]
        ]
        if full or not len(ready):
            world.changed()
            return
        held_back = rows[among(live.id, suspects) & (live.unseen == 0) & (rows >= 0)]
        ready = ready[tracks.wall[ready] | among(ready, tracks.feature[rows[rows >= 0]])]
        ready = ready[~among(ready, tracks.feature[held_back])]
        tracks.given[ready[tracks.wall[ready]]] = 0
        taken = tracks.place[(world.views.ids >= 0) & ~tracks.wall]
        for row in ready[~tracks.wall[ready]].tolist():
            # A landmark that stands so near may be the same thing, moved or seen badly.
            crowded = (abs(taken - tracks.place[row]) < MIN_SEPARATION).any()
            if not crowded and self._is_watched(row, stamp, live, rows):
                tracks.given[row], world.next_id = world.next_id, world.next_id + 1
                taken = np.append(taken, tracks.place[row])
        world.changed()

    def _expire(self, stamp: float, waiting: Ints) -> None:
        database, tracks = self._world.database, self._world.database.tracks
        tracks.last_seen[waiting[np.isnan(tracks.last_seen[waiting])]] = stamp
        members = tracks.belong_to(waiting).nonzero()[0]
        ages = abs(stamp - tracks.last_seen[members])
        fresh: Bools = np.where(
            tracks.wall[members],
            tracks.last[members] > database.newest - _WALL_WAIT,
            ages <= _MAX_AGE,
        )
        tracks.retired[waiting[~among(waiting, tracks.feature[members[fresh]])]] = True
        points = waiting[~(tracks.wall[waiting] | tracks.retired[waiting])]
        order = np.lexsort((tracks.last[points], self._world.views.scores[points]))
        spare = points[order[: max(len(points) - _CAPACITY, 0)]]
        tracks.retired[spare[tracks.last[spare] < database.newest - 1]] = True

    def _is_watched(self, row: int, stamp: float, live: Tracks, rows: Ints) -> bool:
        tracks = self._world.database.tracks
        place, mine = tracks.place.item(row), (tracks.feature[rows] == row) & (rows >= 0)
        busy = any(abs(at - place) < _AROUND and stamp - t < _MAX_AGE for t, at in self._traffic)
        return not busy or (live.last_seen - live.born)[mine].max(initial=0.0) >= _WATCH
