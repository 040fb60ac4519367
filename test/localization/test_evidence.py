"""The statistics keep the error rates that they state."""

import numpy as np
import pytest
from support.floor import ROOM, scan_among
from support.scenes import feed, scan_of, straight

from smlam_ros import Odometry, Pipeline, Settings, State, Transform
from smlam_ros.localization.evidence import Beams, Unseen, misfit_odds
from smlam_ros.sequential import ALARM, Cusum


def alarms(chance, count):
    test, found = Cusum(0.1, 0.7), []
    for disagrees in np.random.default_rng(0).random(count) < chance:
        test.add(not disagrees, disagrees)
        found.append(test.odds > ALARM)
    return np.array(found)


def test_chance_seldom_raises_an_alarm_and_a_fault_soon_does():
    assert (np.diff(alarms(0.1, 50_000).astype(int)) > 0).sum() <= 50
    assert alarms(0.7, 12).any()


def test_one_landmark_that_is_gone_never_refutes_a_pose_and_two_do():
    unseen = Unseen()
    for _ in range(100):
        unseen.add((), [1])
    assert unseen.odds < ALARM
    for _ in range(3):
        unseen.add((), [2])
    assert unseen.odds > ALARM
    unseen.add((3, 4), ())
    assert unseen.odds == 0


def test_things_that_are_no_landmark_count_unless_two_landmarks_are_seen_with_them():
    assert misfit_odds([1.0, 2.0], []) < ALARM < misfit_odds([1.0, 2.0, 3.0], [0.5, 0.5])
    assert misfit_odds([1.0] * 20, [1.0, 1.5]) == 0


def test_the_odds_of_beams_fade_where_none_meets_the_map():
    beams = Beams()
    beams.add(ended=5, passed=95)
    assert beams.odds > ALARM
    for _ in range(10):
        beams.add(0, 0)
    assert beams.odds == 0


POLES = np.array([3 + 1.5j, 5 - 2j, 6 + 3j, 8 + 1j, 9 - 1.5j, 10.5 + 0.3j])
DISTORTIONS = {
    "turned": lambda values: np.roll(values, 24),
    "half turned": lambda values: np.r_[values[:150], np.roll(values[150:], 30)],
    "stretched": lambda values: values[(0.85 * np.arange(len(values))).astype(int)],
}


@pytest.mark.parametrize("detector", ["reflector", "wall"])
@pytest.mark.parametrize("kind", DISTORTIONS)
def test_a_distorted_scan_moves_neither_the_pose_nor_the_map(kind, detector):
    pipeline = Pipeline(Settings(detector=detector, min_range=0.1, range_stddev=0.02))
    pipeline.add(Transform(0.0, "base_link", "laser", (0, 0, 0), (0, 0, 0, 1)))
    random, steps, path = np.random.default_rng(0), [], straight(40, 0.06)
    for number, pose in enumerate(path):
        scan = scan_of(pose.from_parent(POLES), stamp=number / 10)
        behind = scan_among(ROOM, pose, random, angles=np.linspace(-np.pi / 2, np.pi / 2, 361))
        beams = np.minimum(scan.ranges, behind.ranges), scan.intensities
        ranges, intensities = map(DISTORTIONS[kind], beams) if number in (22, 30) else beams
        scan = scan._replace(ranges=ranges, intensities=intensities)
        steps += feed(pipeline, [Odometry(number / 10, pose), scan])
    errors = np.array(
        [true.step_to(step.estimate.pose) for step, true in zip(steps, path, strict=True)]
    )
    assert abs(errors).max() < 0.02
    assert [step.estimate.state for step in steps[31:]] == [State.TRACKING] * 9
    assert len(pipeline.snapshot().landmarks) == len(POLES) * (detector == "reflector")
