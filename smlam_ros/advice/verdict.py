"""Says if a vehicle is ready, or what to change."""

from __future__ import annotations

from typing import NamedTuple

from .drive import Drive
from .pair_fit import DISTANCE
from .setup import HOLDS, Setup, summary
from .trial import Trial

_STILL = (0.3, 0.3)  # m and rad; a vehicle that moves less has stood still
_SHORT = 5.0  # m; a shorter drive verifies few landmarks
_MOST_LOST = 0.05  # of the drive


class Verdict(NamedTuple):
    lines: list[str]
    problems: list[str]  # in the order in which to mend them
    usable: bool  # replay can run with the proposed settings


def judge(drive: Drive, setup: Setup, warnings: list[str]) -> Verdict:
    """`warnings` are about the bag's files."""
    trial, troubles = setup.trial, dict(drive.tally.causes)
    if trial is None or not trial.steps:
        problems = [*troubles.values()] or ["no scan lies within the odometry's time"]
        problems += setup.faults + warnings
        return Verdict(["Not ready: no scan could be used."], problems, False)
    troubles |= trial.pipeline.tally.causes
    problems = list(dict.fromkeys([*setup.faults, *troubles.values(), *warnings]))
    distance, turn = (float(total[-1]) for total in drive.travelled())
    if setup.alignment:
        distance *= abs(setup.alignment.values[DISTANCE])
    seconds = trial.steps[-1].estimate.stamp - trial.steps[0].estimate.stamp
    part = "the first " if drive.full else ""
    figures = f"Trial run over {part}{seconds:.0f} s and {distance:.0f} m: {summary(trial)}."
    blindness = trial.pipeline.blindness()
    if obstacle := blindness or _obstacle(trial, distance, turn):
        problems = list(dict.fromkeys([*problems, obstacle]))
        return Verdict(
            ["Not ready: see to the problems, in order.", figures], problems, not blindness
        )
    head = "Ready with these parameters, but see the problems." if problems else "Ready."
    return Verdict([head, figures], problems, True)


def _obstacle(trial: Trial, distance: float, turn: float) -> str:
    """Return what keeps the trial run from proving the settings."""
    again = "Record 20 m or more, with some turns"
    if distance < _STILL[0] and turn < _STILL[1]:
        poses = [step.estimate.pose for step in trial.steps if step.estimate.pose]
        if any(abs(pose.position) > 2 * _STILL[0] for pose in poses):
            return "the odometry is frozen while the scans move, so nothing could be tried"
        return f"by its odometry the vehicle stood still, so nothing could be tried. {again}"
    if distance < _SHORT:
        return f"the drive of {distance:.1f} m is too short to prove the settings. {again}"
    if trial.tracking >= HOLDS and trial.lost <= _MOST_LOST:
        return ""
    if not trial.reasons:
        return f"by the scans the vehicle stood still, though its odometry moved. {again}"
    return (
        f"landmarks held the pose in {trial.tracking:.0%} of the drive, and it was lost in "
        f"{trial.lost:.0%}. Most often: {trial.reasons.most_common(1)[0][0]}"
    )
