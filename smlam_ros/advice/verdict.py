"""Says if a vehicle is ready, or what to change."""

from __future__ import annotations

from typing import NamedTuple

from .drive import Drive
from .pair_fit import DISTANCE
from .run import Run
from .setup import Setup
from .trial import Trial

_STILL = (0.3, 0.3)  # m and rad; a vehicle that moves less has stood still
_SHORT = 5.0  # m; a shorter drive verifies few landmarks


class Verdict(NamedTuple):
    lines: list[str]
    problems: list[str]  # in the order in which to mend them


def can_replay(setup: Setup) -> bool:
    """Say if a replay with the proposed settings would have anything to go by."""
    return bool(setup.trial and setup.trial.steps and not setup.trial.pipeline.blindness())


def judge(drive: Drive, setup: Setup, warnings: list[str], replay: Run | None = None) -> Verdict:
    """`warnings` are about the bag's files. Only a `replay` of the whole bag can make it ready."""
    trial, troubles = setup.trial, dict(drive.tally.causes)
    if trial is None or not trial.steps:
        problems = [*troubles.values()] or ["no scan lies within the odometry's time"]
        return Verdict(["Not ready: no scan could be used."], problems + setup.faults + warnings)
    run = replay or trial.run
    troubles |= trial.pipeline.tally.causes | run.pipeline.tally.causes
    distance, turn = (float(total[-1]) for total in drive.travelled())
    if setup.alignment:
        distance *= abs(setup.alignment.values[DISTANCE])
    obstacle = trial.pipeline.blindness() or _too_little_driving(trial, distance, turn)
    faults = [obstacle] if obstacle else run.faults()
    problems = list(dict.fromkeys([*setup.faults, *troubles.values(), *warnings, *faults]))
    figures = f"{'Replay' if replay else 'Trial run'}: {run.summary()}."
    if faults or not replay:
        return Verdict(["Not ready: fix the problems, in order.", figures], problems)
    head = "Ready with these parameters, but see the problems." if problems else "Ready."
    return Verdict([head, figures], problems)


def _too_little_driving(trial: Trial, distance: float, turn: float) -> str:
    again = "Record 20 m or more, with some turns"
    if distance < _STILL[0] and turn < _STILL[1]:
        if not trial.settings.has_wheels:
            return f"the vehicle stood still, so nothing could be tried. {again}"
        poses = [step.estimate.pose for step in trial.steps if step.estimate.pose]
        if any(abs(pose.position) > 2 * _STILL[0] for pose in poses):
            return "the odometry is frozen while the scans move, so nothing could be tried"
        return f"by its odometry the vehicle stood still, so nothing could be tried. {again}"
    if distance < _SHORT:
        return f"the drive of {distance:.1f} m is too short to prove the settings. {again}"
    if not trial.run.has_moved:
        return f"by the scans the vehicle stood still, though its odometry moved. {again}"
    return ""
