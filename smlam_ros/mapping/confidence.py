"""Whether the pose can be believed."""

from __future__ import annotations

import math

from ..geometry import Array
from ..localization.estimate import State
from ..settings import Settings
from .anchoring import Fix
from .constellation import Track

_PROOF = 3  # landmarks that confirm a pose, and unknown things that refute one
COASTING = 1.0  # s without a landmark until the pose counts as dead-reckoned
AMBIGUOUS = "the landmarks in view fit the map in more than one way"
ADRIFT = "the pose is less certain than position_bound"


def is_adrift(covariance: Array, settings: Settings) -> bool:
    return bool(covariance.item(0) + covariance.item(4) > settings.position_bound**2)


class Confidence:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.lost = False
        self._ever_confirmed = False
        self._doubted_since: float | None = None
        self._doubt, self._proof = "", _PROOF
        self._last_match = -math.inf

    @property
    def sure(self) -> bool:
        return self._doubted_since is None

    def doubt(self, stamp: float, reason: str) -> None:
        """Withhold trust until landmarks seen from now on confirm the pose."""
        if not self.lost:
            self._doubted_since, self._doubt, self._proof = stamp, reason, _PROOF

    def lose(self, stamp: float, reason: str) -> None:
        self.doubt(stamp, reason)
        self.lost = True

    def restart(self, stamp: float, sharp: bool) -> None:
        self.lost = self._ever_confirmed = False
        self._last_match = -math.inf
        self.doubt(stamp, "waiting for landmarks to confirm the given pose")
        # One pole just where a sharp pose expects it lets mapping go on; `tracking` takes two.
        self._proof = 1 if sharp else _PROOF

    def trust(self) -> None:
        self._doubted_since = None

    def confirm(self) -> None:
        self.lost, self._doubted_since, self._ever_confirmed = False, None, True

    def update(self, stamp: float, tracks: list[Track], mapped: int, exploring: bool) -> None:
        """Weigh the tracks. While `exploring`, unknown things are expected and refute nothing."""
        matches = {t.landmark: t.last_seen for t in tracks if t.landmark is not None}
        self._last_match = max([self._last_match, *matches.values()])
        if self.lost:
            return
        if self._doubted_since is None:
            self._ever_confirmed |= len(matches) >= 2
        elif sum(seen >= self._doubted_since for seen in matches.values()) >= min(
            self._proof, mapped
        ):
            self._doubted_since = None
            self._ever_confirmed |= len(matches) >= 2
        if exploring and self.sure:
            return
        births = sorted(track.born for track in tracks if track.steady and not track.anchored)
        if len(births) >= _PROOF:
            fitting = sum(seen >= births[-_PROOF] for seen in matches.values())
            if fitting < 2 and len(births) >= _PROOF + fitting:
                self.lose(stamp, "the reflectors in view do not fit the map at this pose")

    def state(self, stamp: float, fix: Fix | None, ambiguous: bool) -> tuple[State, str]:
        if fix is None or self.lost:
            reason = AMBIGUOUS if ambiguous else self._doubt
            return (State.LOST if fix or self._ever_confirmed else State.INITIALIZING), reason
        if not self._ever_confirmed:
            waiting = (
                "no two landmarks hold the pose yet; that takes a few metres of driving among them"
            )
            return (
                State.INITIALIZING,
                AMBIGUOUS if ambiguous else waiting if self.sure else self._doubt,
            )
        if is_adrift(fix.covariance, self._settings):
            return State.LOST, ADRIFT
        if not self.sure:
            return State.DEAD_RECKONING, self._doubt
        if stamp - self._last_match > COASTING:
            return State.DEAD_RECKONING, AMBIGUOUS if ambiguous else "no landmark is in view"
        return State.TRACKING, ""
