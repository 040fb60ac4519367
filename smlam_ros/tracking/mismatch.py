"""Diagnoses faults of the set-up from the pattern in which odometry and scans disagree."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np

from ..arrays import Bools, Floats, Points
from ..geometry import Pose
from ..models.motion import LIMITS, NAMES

_Totals = TypeVar("_Totals", Floats, Points)
_DELAYS: Floats = np.linspace(-1.0, 1.0, 101)  # s that are tried
_CLEARLY_BETTER = 3.0  # factor by which a delay must reduce the residuals to be accepted
_TURNING, _DRIVING = 0.1, 0.05  # rad/s and m/s; slower motion shows noise rather than a pattern
# A ratio counts as systematic if it stays within the first share of its median in the second share
# of the steps.
_ALIKE = (0.3, 0.8)
_FEWEST = 5  # steps
# Radians of turning needed to judge the sign of the turns, or a delay. With more, a mirrored pose
# would be reported as `tracking` for longer.
_SIGN_SHOWN = 0.25
_SHOWN = (3.0, 4.0)  # rad and m needed to judge a scale or an angle; a slip is shorter
_GROSS = 1.3  # a scale that the calibration cannot reach
_TURNED = 0.3  # rad; an angle that the calibration cannot reach


class PairedStep(NamedTuple):
    """One step as the odometry and as the scans have measured it.

    A list of these has no gaps, except that standstills may be left out.
    """

    duration: float
    wheels: Pose  # not calibrated
    scans: Pose | None  # None if the scans do not know the turn
    located: bool = True  # the scans also fix the translation, which they do not in a corridor


class Mismatch(NamedTuple):
    """How the scans' motion differs from the odometry's. None: the drive has not shown it yet."""

    delay: float | None = None  # s by which scans are stamped later than the odometry would be
    mirrored: bool | None = None  # the two turn opposite ways
    turn_scale: float | None = None  # the scans' turn over the wheels', without its sign
    travel: complex | None = None  # the same ratio for the translation: a scale and an angle

    def updated(self, newer: Mismatch) -> Mismatch:
        return self._replace(**{k: v for k, v in newer._asdict().items() if v is not None})

    def fault(self) -> str:
        """Return the fault that makes any pose wrong, if there is one."""
        if self.mirrored:
            return (
                "the scans turn one way and the odometry the other: the scans are mirrored, as "
                "from a scanner that is upside down or whose angles run the wrong way, or the "
                "odometry's turn has the wrong sign"
            )
        angle = cmath.phase(self.travel or 1)
        if abs(angle) > math.pi - _TURNED:
            return (
                "the scans move backwards when the odometry goes forward: the scanner's mount is "
                "turned by 180°, or the odometry's speed has the wrong sign"
            )
        if abs(angle) > _TURNED:
            return (
                "the scans move at an angle to the odometry: the scanner's yaw seems to be "
                f"{-math.degrees(angle):+.0f}° from what its mount says"
            )
        return ""

    def warnings(self) -> list[str]:
        """Return the lesser faults, which scan matching partly compensates."""
        found = []
        if self.delay and abs(self.delay) > LIMITS[NAMES.index("scanner_delay")]:
            found.append(
                f"scans are stamped {abs(self.delay):.2f} s "
                f"{'later' if self.delay > 0 else 'earlier'} than the odometry of the same "
                "moment: their clocks differ, or a driver stamps on reception"
            )
        for what, scale in (("turn", self.turn_scale), ("distance", self.travel)):
            if scale and not 1 / _GROSS < abs(scale) < _GROSS:
                found.append(wrong_scale(what, abs(scale)))
        return found


def wrong_scale(what: str, scale: float) -> str:
    """Say that the odometry's `turn` or `distance` must be multiplied by this scale.

    No cause is named for turns: the wheelbase, a gyro, a compass or sliding tyres may be at fault.
    """
    symptom = f"the odometry's {what}s are {1 / scale:.2f} times those that the scans show"
    if scale < 0:
        return f"{symptom}: their sign is wrong"
    return symptom + ": the wheels' radius or a unit may be wrong" * (what == "distance")


def mismatch_in(steps: Sequence[PairedStep]) -> Mismatch:
    known = [(row, *step.scans, step.located) for row, step in enumerate(steps) if step.scans]
    if len(known) < _FEWEST:
        return Mismatch()
    rows, x, y, turns, located = np.array(known).T
    totals = np.array([(0.0,) * 4, *((step.duration, *step.wheels) for step in steps)]).cumsum(0)
    times, headings, places = totals[:, 0], totals[:, 3], totals[:, 1] + 1j * totals[:, 2]
    starts, ends = times[rows.astype(int)], times[rows.astype(int) + 1]

    def told(total: _Totals, delay: float | Floats) -> _Totals:
        after, before = (np.interp(when - delay, times, total) for when in (ends, starts))
        return cast(_Totals, after - before)

    delays = _DELAYS[:, None]
    covered = (starts >= delays) & (ends - delays <= times[-1])
    delay = _delay(turns, told(headings, delays), covered, float(np.median(ends - starts)))
    wheel_turns, travels = told(headings, delay or 0.0), told(places, delay or 0.0)
    turning = np.minimum(abs(turns), abs(wheel_turns)) > _TURNING * (ends - starts)
    turns, wheel_turns, slight = turns[turning], wheel_turns[turning], abs(wheel_turns)
    mirrored = _opposed(turns, wheel_turns)
    turn = shared_ratio(abs(turns) + 0j, abs(wheel_turns), _SHOWN[0])
    # In a tight turn, an error in the mount's place would pass for one in its angle.
    driving = np.minimum(np.hypot(x, y), abs(travels)) > _DRIVING * (ends - starts)
    driving &= (slight < abs(travels) / 4) & (located > 0)
    driving &= abs(travels.imag) < abs(travels.real)  # sideways motion has faults of its own
    travel = shared_ratio((x + 1j * y)[driving], travels[driving], _SHOWN[1])
    return Mismatch(delay, mirrored, abs(turn) if turn else None, travel)


def _opposed(turns: Floats, told: Floats) -> bool | None:
    """Say if scans and odometry turn opposite ways. None if the signs are mixed, as with a lag."""
    shared = np.minimum(abs(turns), abs(told))
    against, total = shared[turns * told < 0].sum(), shared.sum()
    if len(turns) < _FEWEST or total < _SIGN_SHOWN or 0.1 < against / total < 0.9:
        return None
    return bool(against > total / 2)


def _delay(turns: Floats, told: Floats, covered: Bools, period: float) -> float | None:
    """Return the delay that fits best.

    For each of _DELAYS, `told` has the odometry's turns, and `covered` marks the steps that still
    lie within the recorded odometry.
    """
    scales = told.dot(turns) / ((told * told).sum(1) + 1e-12)
    errors = abs(turns - scales[:, None] * told)
    misfits = errors.sum(1)
    # A weaving path also fits half a period later with the sign flipped, so shorter delays win.
    best, none = int(np.argmin(misfits * (1 + abs(_DELAYS) / 2))), len(_DELAYS) // 2
    if misfits.max() < misfits[best] + _SIGN_SHOWN:
        return None
    if abs(best - none) <= 1:
        return 0.0
    telling = abs(told[best] - told[none]) * covered[best]  # only a change of turn shows a delay
    # Odometry that is sampled with the scans often lags by part of a step, which is harmless. So a
    # delay below one period needs twice the evidence.
    better = _CLEARLY_BETTER * (2 if abs(_DELAYS[best]) < period else 1)
    clear = errors[none].dot(telling) > better * errors[best].dot(telling)
    clear &= telling.sum() > _SIGN_SHOWN
    return float(_DELAYS[best]) if clear and 0 < best < len(_DELAYS) - 1 else None


def shared_ratio(seen: Points, told: Floats | Points, enough: float) -> complex | None:
    """Return the ratio `seen / told` that nearly all steps share, if `told` sums to `enough`."""
    if len(seen) < _FEWEST or abs(told).sum() < enough:
        return None
    # Uneven timing moves a part of each step into the next, so a few are taken together.
    window = np.ones(_FEWEST)
    turned = seen * np.exp(-1j * np.angle(told))
    ratios = np.convolve(turned, window, "valid") / np.convolve(abs(told), window, "valid")
    usual = complex(np.median(ratios.real), np.median(ratios.imag))
    alike = abs(ratios - usual) < _ALIKE[0] * abs(usual)
    return usual if alike.mean() >= _ALIKE[1] else None
