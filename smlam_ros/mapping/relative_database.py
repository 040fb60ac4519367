"""The relative database: one patch for each landmark, tying it to its neighbours."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence

from . import patches
from .landmarks import AbsoluteMap
from .patches import Patch


class RelativeDatabase:
    def __init__(self, landmarks: AbsoluteMap, saved: Iterable[tuple[int, Patch]] = ()) -> None:
        self._landmarks = landmarks
        self.patches: dict[int, Patch] = {}  # by the id of the landmark that owns it
        self._owners: defaultdict[int, set[int]] = defaultdict(set)  # of the patches with an id
        for owner, patch in saved:
            self._put(owner, patch)

    def add(self, owner: int, patch: Patch) -> None:
        earlier = self._take(owner)
        self._put(owner, patch if earlier is None else self._merged([earlier, patch]))

    def with_added(self, more: Iterable[tuple[int, Patch]]) -> dict[int, Patch]:
        """Return the patches as they would be after adding these."""
        found = dict(self.patches)
        for owner, patch in more:
            found[owner] = self._merged([found[owner], patch]) if owner in found else patch
        return found

    def touching(self, ids: Iterable[int]) -> list[Patch]:
        owners = set().union(*(self._owners.get(one, ()) for one in ids))
        return [self.patches[owner] for owner in sorted(owners)]

    def around(self, seeds: Sequence[int], centre: complex, count: int) -> list[int]:
        """Return the seeds and the landmarks nearest to `centre` that patches link to them."""
        chosen: list[int] = []
        met, used = set(seeds), set[int]()
        queue = [(-1.0, seed) for seed in sorted(met)]
        while queue and len(chosen) < max(count, len(seeds)):
            chosen.append(heapq.heappop(queue)[1])
            for owner in self._owners.get(chosen[-1], set()) - used:
                used.add(owner)
                ids = self.patches[owner].ids
                for one in () if met.issuperset(ids) else set(ids) - met:
                    met.add(one)
                    heapq.heappush(queue, (abs(self._landmarks.position(one) - centre), one))
        return chosen

    def remove(self, landmark: int) -> None:
        """Forget a landmark, and keep the ties that it made between the others."""
        taken = [self._take(owner) for owner in sorted(self._owners.get(landmark, ()))]
        involved = [patch for patch in taken if patch is not None]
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

    def _merged(self, parts: list[Patch]) -> Patch:
        return patches.merged(parts, [self._landmarks.at(part.ids) for part in parts])

    def _put(self, owner: int, patch: Patch) -> None:
        self.patches[owner] = patch
        for one in patch.ids:
            self._owners[one].add(owner)

    def _take(self, owner: int) -> Patch | None:
        patch = self.patches.pop(owner, None)
        for one in patch.ids if patch else ():
            self._owners[one].discard(owner)
        return patch
