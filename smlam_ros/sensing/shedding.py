"""Sheds scans under overload, so that the pose does not fall behind (Newman et al. §III)."""

from __future__ import annotations

import time
from collections.abc import Callable

_SHARE = 0.6  # of the time may go to scans; the rest is for odometry, which is never shed
_BURST = 0.15  # s of work that may be done at a stretch


class LoadShedder:
    """A leaky bucket of processing time."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._debt, self._then = 0.0, clock()

    def spend(self, seconds: float) -> None:
        self._debt += seconds

    def strained(self) -> bool:
        """Say if work that can be done without should go, so that no scan need be shed."""
        return self._debt > _BURST / 3

    def overloaded(self) -> bool:
        now = self._clock()
        self._debt, self._then = max(self._debt - _SHARE * (now - self._then), 0.0), now
        return self._debt > _BURST
