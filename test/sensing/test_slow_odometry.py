"""Odometry that is slow, or that pauses."""

import pytest
from support.rigs import FIELD, HALL, Mounted, errors_of, inputs_along, weave
from support.scenes import feed

from smlam_ros import Odometry, Pipeline, Pose, Settings, State
from smlam_ros.health import Health
from smlam_ros.sensing.odometry import OdometryHistory

PATH = weave(18)


def run(inputs, detector):
    pipeline = Pipeline(Settings(detector=detector, range_stddev=0.015))
    return feed(pipeline, inputs), pipeline


@pytest.mark.parametrize("every", [20, 33, 50])
def test_scans_between_slow_readings_are_tracked(every):
    steps, pipeline = run(inputs_along(PATH, FIELD, odometry_every=every), "reflector")
    assert errors_of(steps, PATH).max() < 0.1
    assert {step.estimate.state for step in steps[5:]} == {State.TRACKING}
    assert not pipeline.tally.causes


@pytest.mark.parametrize(("world", "detector"), [(HALL, "wall"), (FIELD, "reflector")])
def test_pauses_in_a_slow_log_lose_no_scan_and_cast_no_doubt(world, detector):
    def paused(stamp):
        return stamp + 200 * (stamp > 7) + 3 * (stamp > 13)

    inputs = inputs_along(PATH, world, odometry_every=31, scan_every=31)
    steps, pipeline = run([one._replace(stamp=paused(one.stamp)) for one in inputs], detector)
    assert len(steps) == len(inputs) // 2 - 1
    assert {step.estimate.state for step in steps[4:]} == {State.TRACKING}
    assert abs(steps[-1].estimate.pose.position - PATH[31 * (len(steps) - 1)].position) < 0.06
    assert not pipeline.tally.causes


def test_scans_put_right_slow_wheels_that_stall_and_catch_up():
    path = weave(18, swing=2.0)
    inputs = inputs_along(path, HALL, [Mounted(turn_time=0.013)], odometry_every=31, scan_every=31)
    readings = [row for row, one in enumerate(inputs) if isinstance(one, Odometry)]
    for row in readings[12:14]:
        inputs[row] = inputs[row]._replace(pose=inputs[readings[11]].pose.then(Pose(row / 1e4)))
    steps, _ = run(inputs, "wall")
    assert errors_of(steps, path).max() < 0.15


@pytest.mark.parametrize(
    ("speed", "step", "doubted"),
    [(0.0, 0.1, False), (1.0, 0.3, False), (1.0, 8.0, True), (2.0, 0.04, True)],
)
def test_a_gap_is_judged_by_the_distance(speed, step, doubted):
    """The last vehicle cannot have stopped so soon, so its odometry has missed some motion."""
    history = OdometryHistory(15.0)
    for number in range(50):
        history.add(number / 50, Pose(speed * number / 50), Pose())
    history.add(100.0, history.raw.then(Pose(step)), Pose())
    assert (history.last.position_doubt > 0) == bool(history.fault) == doubted


def test_one_stray_stamp_far_ahead_is_dropped():
    inputs = inputs_along(weave(3), FIELD)
    inputs.insert(60, Odometry(500.0, Pose(9.0)))
    steps, pipeline = run(inputs, "reflector")
    assert pipeline.tally.dropped == {"odometry_gap": 1}
    assert steps[-1].estimate.state is State.TRACKING


def test_a_slow_topic_is_silent_only_once_it_is_overdue():
    inputs = inputs_along(weave(6), FIELD, odometry_every=60)
    _, pipeline = run(inputs, "reflector")
    health = Health(pipeline, {"odometry": "/odom"}, 0.0)
    assert [health.state(now)[0] is State.LOST for now in (0, 1.5, 4)] == [False, False, True]
