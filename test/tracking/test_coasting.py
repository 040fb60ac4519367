"""A vehicle with no odometry."""

import numpy as np
import pytest
from support.rigs import FIELD, HALL, TICK, Mounted, box, errors_of, inputs_along, weave, world_of
from support.scenes import feed

from smlam_ros import Odometry, Pipeline, Pose, Scan, Settings, State
from smlam_ros.models.motion import PRIOR_STDDEV
from smlam_ros.sensing.frames import link_at

PATH = weave(12)


def pipeline_for(detector, saved=None):
    return Pipeline(Settings(odometry="none", detector=detector, range_stddev=0.015), saved)


@pytest.mark.parametrize(("world", "detector"), [(HALL, "wall"), (FIELD, "reflector")])
def test_walls_or_poles_alone_tell_the_motion(world, detector):
    pipeline = pipeline_for(detector)
    steps = feed(pipeline, inputs_along(PATH, world, odometry_every=0))
    assert len(steps) == 120
    assert errors_of(steps, PATH).max() < 0.06
    assert {step.estimate.state for step in steps[5:]} == {State.TRACKING}
    assert not pipeline.tally.causes
    number = round(pipeline.now().stamp / TICK)
    speed = abs(PATH[number].step_to(PATH[number + 1]).position) / TICK
    assert pipeline.inputs.history.velocity.x == pytest.approx(speed, abs=0.15)


def corridor_with(places, width):
    posts = [complex(x, side) for x in places for side in (-1.3, 1.3)]
    return world_of([box(-100 - 1.5j, 100 + 1.5j), *(box(p, p + width * (1 + 1j)) for p in posts)])


def test_a_bare_corridor_is_not_tracking_and_the_covariance_lies_along_it():
    path, corridor = weave(8, swing=0.0), corridor_with((), 0.0)
    steps = feed(pipeline_for("wall"), inputs_along(path, corridor, odometry_every=0))
    for step, error in zip(steps, errors_of(steps, path), strict=True):
        assert error < 3 * np.sqrt(step.estimate.covariance[0, 0]) + 0.02
        assert step.estimate.state is not State.TRACKING or error < 0.5
    assert steps[-1].estimate.state is State.LOST
    assert steps[-1].estimate.covariance[1, 1] < steps[-1].estimate.covariance[0, 0] / 100


def test_thin_posts_along_a_corridor_tell_the_motion():
    path, corridor = weave(10, swing=0.0), corridor_with(np.arange(-2, 30, 2.7), 0.06)
    inputs = inputs_along(path, corridor, [Mounted(degrees=180)], odometry_every=0)
    inputs = [one.thinned(2) if isinstance(one, Scan) else one for one in inputs]
    assert errors_of(feed(pipeline_for("wall"), inputs), path).max() < 0.15


@pytest.mark.parametrize("start", [4.0, 4.3, 4.6, 4.9, 5.2])
def test_new_posts_after_a_bare_stretch_do_not_vouch_for_its_length(start):
    """The vehicle speeds up just while the corridor is bare."""
    times = np.arange(0, 9.5, TICK)
    speeds = np.interp(times, (0, 1, start, start + 0.4), (0.0, 0.3, 0.3, 0.8))
    path = [Pose(x) for x in TICK * speeds.cumsum()]
    worlds = [corridor_with(places, 0.25) for places in ((3.0, 4.0), (), (6.0, 7.0))]
    drives = [inputs_along(path, world, odometry_every=0) for world in worlds]
    inputs = [
        scans[np.searchsorted((start, start + 0.9), scans[0].stamp)]
        for scans in zip(*drives, strict=True)
    ]
    steps = feed(pipeline_for("wall"), inputs)
    assert 0.3 < errors_of(steps, path)[-1] < 3 * np.sqrt(steps[-1].estimate.covariance[0, 0])


def test_a_given_pose_moves_map_to_odom_and_not_the_path():
    inputs, pipeline = inputs_along(PATH, HALL, odometry_every=0), pipeline_for("reflector")
    feed(pipeline, inputs[:60])
    before, pose = pipeline.inputs.history.raw, pipeline.now().pose
    pipeline.set_pose(pose.then(Pose(0.6, -0.4, 0.05)))
    feed(pipeline, inputs[60:62])
    assert abs(before.step_to(pipeline.inputs.history.raw).position) < 0.3
    now = pipeline.now()
    assert now.map_to_odom.then(pipeline.inputs.history.raw) == pytest.approx(now.pose)


def test_odometry_is_ignored_and_map_to_odom_allows_for_another_nodes_link():
    pipeline, theirs = pipeline_for("reflector"), Pose(5.0, -3.0, 1.0)
    for value in inputs_along(PATH, HALL, odometry_every=0)[:40]:
        link = link_at(value.stamp, "odom", "base_link", theirs)
        feed(pipeline, [Odometry(value.stamp, theirs), link, value])
    now = pipeline.now()
    assert abs(now.pose.position - PATH[round(now.stamp / TICK)].position) < 0.05
    assert now.map_to_odom.then(theirs) == pytest.approx(now.pose)


def test_a_bag_that_loops_keeps_the_map():
    inputs, pipeline = inputs_along(PATH, HALL, odometry_every=0), pipeline_for("reflector")
    feed(pipeline, inputs)
    size, steps = pipeline.estimator.size, feed(pipeline, inputs)
    assert pipeline.estimator.size == size
    assert steps[-1].estimate.state is State.TRACKING
    assert errors_of(steps, PATH)[-1] < 0.06


def test_a_map_made_without_wheels_says_nothing_of_their_calibration():
    pipeline = pipeline_for("reflector")
    feed(pipeline, inputs_along(PATH, HALL, odometry_every=0)[:50])
    saved = pipeline.snapshot()
    assert saved.odometry is None
    stddevs = np.sqrt(Pipeline(Settings(), saved).estimator.calibrated()[1].diagonal())
    assert stddevs == pytest.approx(PRIOR_STDDEV)


def with_a_leap(leap, path=PATH):
    """Return a path that leaps between two scans, as it seems to when some are lost."""
    hinge = path[302]
    return path[:303] + [hinge.then(leap).then(hinge.step_to(pose)) for pose in path[303:]]


def test_a_sudden_turn_of_a_radian_is_found():
    path = with_a_leap(Pose(0.3, 0.15, 1.0))[:480]
    steps = feed(pipeline_for("wall"), inputs_along(path, HALL, odometry_every=0))
    assert errors_of(steps, path)[-1] < 0.1
    assert steps[-1].estimate.state is State.TRACKING


def test_a_leap_in_a_turn_that_cannot_be_found_ends_the_tracking():
    circle = [Pose(2 * np.sin(yaw), 2 - 2 * np.cos(yaw), yaw) for yaw in 0.014 * np.arange(480)]
    path = with_a_leap(Pose(-2.0, 3.0, 2.2), circle)
    steps = feed(pipeline_for("wall"), inputs_along(path, HALL, odometry_every=0))
    tracking = np.array([step.estimate.state is State.TRACKING for step in steps])
    assert errors_of(steps, path)[tracking].max() < 0.1


def test_a_view_that_opens_on_new_ground_is_still_matched():
    def narrowed(scan):
        return scan._replace(ranges=np.where(abs(scan.angles() - 0.5) < 0.45, scan.ranges, np.nan))

    inputs, pipeline = inputs_along(weave(4), HALL, odometry_every=0), pipeline_for("wall")
    feed(pipeline, [inputs[0], *map(narrowed, inputs[1:30])])
    matched, steps = pipeline.tally.matching["matched"], feed(pipeline, inputs[30:])
    assert pipeline.tally.matching["matched"] - matched == len(steps)
    assert {step.estimate.state for step in steps} == {State.TRACKING}
