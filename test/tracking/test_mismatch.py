"""Patterns in paired steps of wheels and scans."""

import cmath

import numpy as np
import pytest

from smlam_ros import Pose
from smlam_ros.models.motion import LIMITS
from smlam_ros.tracking.mismatch import Mismatch, PairedStep, mismatch_in
from smlam_ros.tracking.setup_watch import SetupWatch

TIMES = 0.1 * np.arange(301)


def paired(delay=0.0, turn=1.0, travel=1.0):
    random = np.random.default_rng(2)

    def steps(times):
        heading = np.sin(0.6 * times) + 0.2 * np.sin(1.7 * times)
        return 0.2 + random.normal(0, 0.005, 300), np.diff(heading) + random.normal(0, 0.002, 300)

    return [
        PairedStep(
            0.1, Pose(x, 0, yaw), Pose((seen * travel).real, (seen * travel).imag, turn * by)
        )
        for x, yaw, seen, by in zip(*steps(TIMES), *steps(TIMES - delay), strict=True)
    ]


@pytest.mark.parametrize("delay", [0.0, -0.2, 0.5])
@pytest.mark.parametrize(("turn", "travel"), [(1, 1), (-1, 1), (2, 0.5), (1, cmath.rect(1, 2))])
def test_delay_sign_scale_and_angle_are_found_together(delay, turn, travel):
    found = mismatch_in(paired(delay, turn, travel))
    assert found.delay == pytest.approx(delay, abs=0.021)
    assert found.mirrored == (turn < 0)
    assert found.turn_scale == pytest.approx(abs(turn), rel=0.03)
    assert found.travel == pytest.approx(travel, abs=0.02)
    assert bool(found.fault()) == (turn < 0 or cmath.phase(travel) != 0)
    assert len(found.warnings()) == bool(delay) + 2 * (turn == 2)


def test_passing_faults_of_the_wheels_are_no_pattern():
    steps = paired()
    steps[20:50] = [step._replace(scans=Pose(-0.2, 0, step.scans.yaw)) for step in steps[20:50]]
    steps[100:250] = [step._replace(scans=Pose()) for step in steps[100:250]]
    found = mismatch_in(steps)
    assert not found.fault()
    assert not found.warnings()


def test_a_straight_drive_shows_no_sign_and_no_delay():
    found = mismatch_in([PairedStep(0.1, Pose(0.1), Pose(0.1))] * 100)
    assert found == Mismatch(travel=pytest.approx(1))
    assert Mismatch(mirrored=True).updated(found).fault()


def test_a_calibration_that_stays_at_its_limit_is_reported():
    watch, values = SetupWatch(), LIMITS * (0, -1, 0, 0, 0, 0, 0)
    watch.review(values, 5.0)
    assert not watch.warning
    watch.review(values, 6.0)
    assert "turn_scale sits at its limit" in watch.warning
    assert "wheelbase" not in watch.warning  # a compass or sliding tyres would look the same
    watch.review(0 * values, 5.0)
    assert not watch.warning
