"""The relative database: one patch for each landmark, tying it to its neighbours."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..geometry import PointSet
from . import patches
from .landmarks import Landmarks
from .patches import Patch

_MOST_LINKS = 200  # landmarks whose links are cached; it trades memory for time


class RelativeDatabase:
    def __init__(self, landmarks: Landmarks, saved: Iterable[tuple[int, Patch]] = ()) -> None:
        self._landmarks = landmarks
        self.patches: dict[int, Patch] = {}  # by the id of the landmark that owns it
        self._owners: defaultdict[int, set[int]] = defaultdict(set)  # of the patches with an id
        self._links: dict[int, set[int]] = {}  # a cache: the ids that share a patch with an id
        for owner, patch in saved:
            self._put(owner, patch)

    def add(self, owner: int, patch: Patch) -> None:
        earlier = self.patches.get(owner)
        self._put(owner, patch if earlier is None else self._merged([earlier, patch]))

    def with_added(self, more: Iterable[tuple[int, Patch]]) -> dict[int, Patch]:
        """Return the patches as they would be after adding these."""
        found = dict(self.patches)
        for owner, patch in more:
            found[owner] = self._merged([found[owner], patch]) if owner in found else patch
        return found

    def touching(self, ids: Iterable[int]) -> list[Patch]:
        owners = set().union(*(self._owners.get(landmark, ()) for landmark in ids))
        return [self.patches[owner] for owner in sorted(owners)]

    def around(self, seeds: Sequence[int], centre: complex, count: int) -> list[int]:
        """Return the seeds and the landmarks nearest to `centre` that patches link to them."""
        chosen: list[int] = []
        met, position = set(seeds), self._landmarks.position
        queue = [(-1.0, seed) for seed in sorted(met)]
        while queue and len(chosen) < max(count, len(seeds)):
            chosen.append(heapq.heappop(queue)[1])
            for landmark in self._linked(chosen[-1]) - met:
                met.add(landmark)
                heapq.heappush(queue, (abs(position(landmark) - centre), landmark))
        return chosen

    def _linked(self, landmark: int) -> set[int]:
        if landmark not in self._links:
            owners = self._owners.get(landmark, ())
            self._links[landmark] = set().union(*(self.patches[owner].ids for owner in owners))
            if len(self._links) > _MOST_LINKS:
                del self._links[next(iter(self._links))]
        return self._links[landmark]

    def remove(self, landmark: int) -> None:
        """Forget a landmark, and keep the ties that it made between the others."""
        recorded = landmark in self.patches
        taken = [self._take(owner) for owner in sorted(self._owners.get(landmark, ()))]
        involved = [patch for patch in taken if patch is not None]
        if involved and not recorded:
            involved += self._as_mapped(landmark, involved)
        rest = patches.without(self._merged(involved), landmark) if involved else None
        self._owners.pop(landmark, None)
        if rest is not None:
            self.add(rest.ids[0], rest)

    def rename(self, old: int, new: int) -> None:
        """Give all that is known of `old` to `new`."""
        taken = [(owner, self._take(owner)) for owner in sorted(self._owners.get(old, ()))]
        self._owners.pop(old, None)
        for owner, patch in taken:
            if patch is not None and (patch := patches.renamed(patch, old, new)) is not None:
                self.add(new if owner == old else owner, patch)

    def _as_mapped(self, landmark: int, involved: list[Patch]) -> list[Patch]:
        """Stand in for the patch of a landmark whose track has not left yet.

        Others were measured against it. With no patch of its own it would be free, and so would
        they. It is tied to those that they were measured against too.
        """
        others = {key for patch in involved for key in patch.ids}
        others -= {landmark, *(patch.ids[0] for patch in involved)}
        if len(others) < 2:
            return []
        ids, landmarks = [landmark, *sorted(others)], self._landmarks
        covariance = np.diag(landmarks.variances[landmarks.rows(ids)].repeat(2))
        return [patches.measure(ids, PointSet(landmarks.at(ids), covariance))]

    def _merged(self, parts: list[Patch]) -> Patch:
        return patches.merged(parts, [self._landmarks.at(part.ids) for part in parts])

    def _put(self, owner: int, patch: Patch) -> None:
        """Store a patch. It has all the ids of the one that it replaces."""
        earlier, self.patches[owner] = self.patches.get(owner), patch
        for landmark in () if earlier and len(earlier.ids) == len(patch.ids) else patch.ids:
            self._owners[landmark].add(owner)
            if landmark in self._links:
                self._links[landmark].update(patch.ids)

    def _take(self, owner: int) -> Patch | None:
        patch = self.patches.pop(owner, None)
        for landmark in patch.ids if patch else ():
            self._owners[landmark].discard(owner)
            self._links.pop(landmark, None)
        return patch
