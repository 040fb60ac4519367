"""Page's cumulative sum, which tells soonest that a rate has changed."""

from __future__ import annotations

import math

# The log odds at which any evidence against the pose or the map counts. Chance reaches them once
# in about a thousand independent observations.
ALARM = math.log(900)
_CEILING = 1.5 * ALARM  # so that a long fault is not held against what follows


class Cusum:
    def __init__(self, usual: float, faulty: float) -> None:
        """An observation disagrees with these chances: while all is well, and after the fault."""
        self._against, self._for = math.log(faulty / usual), math.log((1 - usual) / (1 - faulty))
        self.odds = 0.0  # the log odds that the fault has come

    def add(self, agreeing: float, disagreeing: float) -> None:
        odds = self.odds + disagreeing * self._against - agreeing * self._for
        self.odds = min(max(odds, 0.0), _CEILING)
