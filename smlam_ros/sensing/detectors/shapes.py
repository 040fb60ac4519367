"""Tells flat strips from cylinders. One scan seldom shows it, so the evidence is kept a while."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .centres import Centre

_NEAR = 0.25  # m by which odometry may misplace a reflector between two sightings
_MEMORY = 3.0  # s unseen; longer bridges more shadows, and risks another reflector in its place
_DISCOUNT = 0.5  # on each scan's evidence, since errors of the model repeat
_KEPT = 0.95  # of the earlier evidence at each scan; more lets noise pile up, less forgets
_MOST = 12.0  # log odds; a bound lets later scans overturn a mistake
_LOOKS = 5  # over which the bedding is averaged
_CLEAR = 3.0  # log odds at which a reflector counts towards the site's share of strips
_MOST_KNOWN = 100  # reflectors, which bounds the work
_SITE = 20  # reflectors over which that share is averaged
_RARE = 0.05  # the least share that either shape is expected to have


@dataclass
class _Reflector:
    place: complex  # in the odometry's frame
    stamp: float
    profile: float = 0.0
    bedding: float = 0.0
    looks: int = 0
    counted: bool = False
    told: bool | None = None  # whether the map says that it is flat


class Shapes:
    def __init__(self) -> None:
        self._known: list[_Reflector] = []
        self._last: list[_Reflector] = []  # of each spot in the last scan
        self._strips, self._counted = 0.3, 2  # the site's share, and the reflectors that show it

    def flatness(
        self, stamp: float, places: Sequence[complex], centres: Sequence[Centre]
    ) -> list[float]:
        """Take a scan's spots in, and return the probability that each is a strip."""
        share = min(max(self._strips, _RARE), 1 - _RARE)
        prior, chances = math.log(share / (1 - share)), []
        self._last = self._recall(stamp, places)
        for seen, place, centre in zip(self._last, places, centres, strict=True):
            seen.place, seen.stamp, seen.looks = place, stamp, min(seen.looks + 1, _LOOKS)
            profile = _KEPT * seen.profile + _DISCOUNT * centre.profile
            seen.profile = min(max(profile, -_MOST), _MOST)
            seen.bedding += (centre.bedding - seen.bedding) / seen.looks
            # A cylinder looks bedded only by chance, but a strip on a post never does.
            odds = seen.profile + seen.bedding * (math.sqrt(seen.looks) if seen.bedding > 0 else 1)
            if abs(odds) > _CLEAR and seen.looks == _LOOKS and not seen.counted:
                seen.counted, self._counted = True, min(self._counted + 1, _SITE)
                self._strips += ((odds > 0) - self._strips) / self._counted
            chance = 1 / (1 + math.exp(-odds - prior))
            chances.append(chance if seen.told is None else float(seen.told))
        return chances

    def tell(self, flat: Mapping[int, bool]) -> None:
        """Take the map's word on which spots are strips, by their indices in the last scan."""
        for index, seen in enumerate(self._last):
            seen.told = flat.get(index, seen.told)

    def _recall(self, stamp: float, places: Sequence[complex]) -> list[_Reflector]:
        """Return what is known of the reflector at each place, which may be nothing yet."""
        known = [seen for seen in self._known[-_MOST_KNOWN:] if abs(stamp - seen.stamp) < _MEMORY]
        self._known, found, earlier = known, [], [seen.place for seen in known]
        for place in places:
            gaps = [abs(place - other) for other in earlier]
            if gaps and (gap := min(gaps)) < _NEAR:
                found.append(known[gaps.index(gap)])
            else:
                known.append(_Reflector(place, stamp))
                found.append(known[-1])
        return found
