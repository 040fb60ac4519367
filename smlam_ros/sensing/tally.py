"""Counts of what came in and what was dropped, and what has been wrong of late."""

from __future__ import annotations

import itertools
import statistics
from collections import Counter, deque

_MEMORY = 50  # scans for which a trouble stays on record after it was last met
_USUAL = 8  # messages that show the usual interval


class Tally:
    def __init__(self) -> None:
        self.received: Counter[str] = Counter()  # of `scans` and of `odometry`
        self.dropped: Counter[str] = Counter()  # by kind
        self.matching: Counter[str] = Counter()  # scans `matched`, `overruled_wheels` and `shed`
        self.causes: dict[str, str] = {}  # the last message of each kind of trouble
        self._noted_at: dict[str, int] = {}
        self._stamps = {"scans": deque[float](maxlen=30), "odometry": deque[float](maxlen=100)}

    def count(self, source: str, stamp: float) -> None:
        self.received[source] += 1
        self._stamps[source].append(stamp)

    def rate(self, source: str) -> float:
        """Return messages a second, by their stamps."""
        stamps = self._stamps[source]
        span = stamps[-1] - stamps[0] if stamps else 0.0
        return (len(stamps) - 1) / span if span > 0 else 0.0

    def period(self, source: str) -> float:
        """Return the usual seconds between two messages, which a pause does not change."""
        stamps = list(self._stamps[source])[-_USUAL:]
        return statistics.median_low([b - a for a, b in itertools.pairwise(stamps)] or [0.0])

    def note(self, kind: str, cause: str) -> None:
        self.causes[kind], self._noted_at[kind] = cause, self.received["scans"]

    def drop(self, kind: str, cause: str) -> None:
        self.dropped[kind] += 1
        self.note(kind, cause)

    def clear(self, kind: str) -> None:
        self._noted_at.pop(kind, None)

    def recent(self) -> dict[str, str]:
        since = self.received["scans"] - _MEMORY
        return {kind: self.causes[kind] for kind, at in self._noted_at.items() if at > since}
