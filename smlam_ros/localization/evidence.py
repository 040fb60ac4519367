"""Statistics against a pose. Each gives log odds, which raise an alarm above `ALARM`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable

from ..sequential import ALARM, Cusum

_MEMORY = 0.8  # forgetting factor of a `Share` at each update; more is steadier, and slower

# Probabilities of contrary observations when the pose is right.
_UNMAPPED = 0.1  # that a steady thing is not in the map
_GONE = 0.02  # that a landmark has been taken away
_OVERLOOKED = 0.2  # that one which is there gives no echo from a viewpoint
_PASSING = (0.4, 0.8)  # that a beam passes a mapped surface: at a right pose, and a wrong one

_BEAMS_AS_ONE = 3  # neighbouring beams count as one observation
_MOST_OBSERVATIONS = 30  # in one scan


class Share:
    """A running share of what agrees."""

    def __init__(self) -> None:
        self.value, self._count, self._agreeing = 1.0, 0.0, 0.0

    def add(self, agreeing: float, disagreeing: float) -> None:
        self._agreeing = _MEMORY * self._agreeing + agreeing
        self._count = _MEMORY * self._count + agreeing + disagreeing
        self.value = (self._agreeing + 1) / (self._count + 1)


def misfit_odds(births: Collection[float], sightings: Iterable[float]) -> float:
    """Weigh the steady things that are no landmark against the landmarks seen along with them.

    `births` has the stamp at which each unmapped thing appeared, and `sightings` the stamp at which
    each landmark was last seen.
    """
    each = -math.log(_UNMAPPED)
    since = min(sorted(births)[-math.ceil(ALARM / each) :], default=math.inf)
    fitting = sum(stamp >= since for stamp in sightings)
    return max(each * (len(births) - fitting), 0.0) if fitting < 2 else 0.0


class Unseen:
    """Counts the beams' misses of each landmark since two landmarks last held the pose."""

    def __init__(self) -> None:
        self._misses: Counter[int] = Counter()

    def add(self, seen: Collection[int], missed: Iterable[int]) -> None:
        for landmark in list(self._misses) if len(seen) >= 2 else seen:
            self._misses.pop(landmark, None)
        self._misses.update(missed)

    @property
    def odds(self) -> float:
        """The log odds against the pose. Each landmark's part is bounded, as it may be gone."""
        chances = (_GONE + (1 - _GONE) * _OVERLOOKED**count for count in self._misses.values())
        return -sum(map(math.log, chances))


class Beams:
    """Beams that pass through mapped walls, or through the obstacles of a loaded grid."""

    def __init__(self) -> None:
        self.share, self._test = Share(), Cusum(*_PASSING)

    def add(self, ended: int, passed: int) -> None:
        weight = min(1 / _BEAMS_AS_ONE, _MOST_OBSERVATIONS / max(ended + passed, 1))
        self.share.add(ended, passed)
        # Each scan adds one agreeing observation, so that the odds fade where no beam hits the map.
        self._test.add(weight * ended + 1, weight * passed)

    @property
    def odds(self) -> float:
        return self._test.odds
