"""What goes wrong on real vehicles, put to the whole pipeline."""

import functools
import math

import numpy as np
import pytest
from support.faults import LOSSLESS, changed
from support.scenes import feed, inputs_of, mapped, points_of, scan_of, ticks

from benchmarks.scenarios import trial
from smlam_ros import Odometry, Pipeline, Pose, Scan, Settings, SmlamError, State, Transform
from smlam_ros.geometry import fit_pose
from smlam_ros.health import Health
from smlam_ros.sensing.frames import link_at
from smlam_ros.sensing.shedding import LoadShedder
from smlam_ros.simulation.cycab import START


def causes(pipeline):
    return " ".join(pipeline.tally.causes.values()) + pipeline.blindness()


def assert_same_map(points, expected):
    """The noise of the first steps turns the whole map a little, unless they are matched alike."""
    assert len(points) == len(expected) > 5
    expected = expected[abs(points[:, None] - expected).argmin(1)]
    assert abs(points - expected).max() < 0.25
    assert abs(fit_pose(points, expected).to_parent(points) - expected).max() < 0.03


@pytest.mark.parametrize("fault", LOSSLESS)
def test_a_lossless_fault_leaves_the_map_as_it_is(fault):
    pipeline = Pipeline(Settings())
    steps = feed(pipeline, LOSSLESS[fault](inputs_of(ticks(1, 12))))
    assert len(steps) >= 115
    assert_same_map(points_of(pipeline.snapshot()), points_of(mapped(1, 12)))


@functools.cache
def clean_poses():
    return {
        s.estimate.stamp: s.estimate.pose for s in feed(Pipeline(Settings()), inputs_of(ticks()))
    }


def frozen(catch_up):
    def fault(inputs, start, end):
        held = resumed = None
        for one in inputs:
            if isinstance(one, Odometry) and one.stamp >= start:
                held = held or one.pose
                if one.stamp < end:
                    one = one._replace(pose=held)
                elif not catch_up:
                    resumed = resumed or one.pose
                    one = one._replace(pose=held.then(resumed.step_to(one.pose)))
            yield one

    return fault


def stopped(inputs, start, end):
    return (one for one in inputs if not (isinstance(one, Odometry) and start <= one.stamp < end))


def restarted(inputs, start, _):
    origin = None
    for one in inputs:
        if isinstance(one, Odometry) and one.stamp >= start:
            origin = origin or one.pose
            one = one._replace(pose=origin.step_to(one.pose))
        yield one


def stopped_and_restarted(inputs, start, end):
    return restarted(stopped(inputs, start, end), start, end)


def not_a_number(inputs, start, end):
    for one in inputs:
        bad = isinstance(one, Odometry) and start <= one.stamp < end
        yield one._replace(pose=Pose(math.nan, 0, 0)) if bad else one


@pytest.mark.parametrize(("start", "estimator"), [(9, "gpf"), (24, "gpf"), (9, "cekf")])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (frozen(catch_up=True), "odometry"),
        (frozen(catch_up=False), "odometry"),
        (stopped, "stopped"),
        (restarted, "jumped"),
        (stopped_and_restarted, "odometry"),
        (not_a_number, "NaN"),
    ],
)
def test_failing_odometry_is_reported_and_never_trusted(fault, cause, start, estimator):
    pipeline = Pipeline(Settings(estimator=estimator))
    steps = feed(pipeline, fault(inputs_of(ticks()), START + start, START + start + 3))
    for stamp, pose, _, state, *_ in (step.estimate for step in steps):
        if state is State.TRACKING:
            assert abs(pose.position - clean_poses()[stamp].position) < 0.45
    assert cause in causes(pipeline)
    assert steps[-1].estimate.state is State.TRACKING
    score = trial.score_map(pipeline.snapshot(), points_of(mapped()), Pose())
    assert (score.missed, score.extra) == (0, 0)
    assert score.rmse < 0.02
    now = pipeline.now()
    assert now.map_to_odom.then(pipeline.inputs.history.raw) == pytest.approx(now.pose)


def test_encoders_slower_than_their_driver_are_no_freeze():
    stale = [
        tick._replace(odometry=tick.odometry._replace(pose=ticks()[n - n % 2].odometry.pose))
        for n, tick in enumerate(ticks()[:600])
    ]
    pipeline = Pipeline(Settings())
    assert feed(pipeline, inputs_of(stale))[-1].estimate.state is State.TRACKING
    assert not pipeline.tally.causes


def test_a_looping_bag_keeps_the_map_and_finds_the_pose_again():
    pipeline = Pipeline(Settings())
    feed(pipeline, inputs_of(ticks()))
    again = [step.estimate for step in feed(pipeline, inputs_of(ticks()))]
    assert again[0].pose is None
    assert sum(one.state is State.TRACKING for one in again) > 0.9 * len(again)
    assert (
        max(abs(one.pose.position - clean_poses()[one.stamp].position) for one in again if one.pose)
        < 0.2
    )
    assert abs(points_of(pipeline.snapshot()) - points_of(mapped())).max() < 0.03


@pytest.mark.parametrize(
    ("scan", "cause"),
    [
        (lambda one: one._replace(intensities=np.zeros(0)), "intensity:=1"),
        (lambda one: one._replace(intensities=0 * one.intensities), "intensity:=1"),
        (lambda one: one._replace(intensities=one.intensities + 500), "nearly every beam"),
        (lambda one: one._replace(frame="lidar"), "from base_link to lidar"),
        (lambda one: one._replace(stamp=one.stamp + 3600), "ahead of the odometry"),
        (lambda one: one._replace(stamp=one.stamp - 600), "behind the odometry"),
        (lambda one: one._replace(ranges=np.ones(300_000)), "300000 beams"),
    ],
)
def test_a_wrong_setup_is_named_and_not_mapped(scan, cause):
    pipeline = Pipeline(Settings())
    feed(pipeline, changed(inputs_of(ticks(1, 12)), scan))
    assert cause in causes(pipeline)
    assert not pipeline.snapshot().landmarks


def test_a_second_parent_of_the_laser_is_reported():
    feed(pipeline := Pipeline(Settings()), LOSSLESS["second_parent"](inputs_of(ticks(1, 1))))
    assert "tf_publish_rate:=0" in causes(pipeline)


def test_a_laser_that_hangs_from_the_map_has_no_mount():
    links = [("map", "laser"), ("map", "odom"), ("odom", "base_link")]
    tree = [Transform(START, parent, child, (0, 0, 0), (0, 0, 0, 1)) for parent, child in links]
    assert not feed(pipeline := Pipeline(Settings()), tree + inputs_of(ticks(1, 6))[1:])
    assert "no transform from base_link to laser" in causes(pipeline)


def test_the_mount_can_be_a_parameter():
    pipeline = Pipeline(Settings(laser_mount=[1.5, 0, 0.5, 0, 0, 0]))
    feed(pipeline, inputs_of(ticks(1, 12))[1:])
    assert pipeline.snapshot().landmarks == mapped(1, 12).landmarks


def test_another_base_frame_than_the_odometry_names():
    link = Transform(START, "base_link", "axle", (1.0, 0, 0), (0, 0, 0, 1))
    pipeline = Pipeline(Settings(base_frame="/axle"))
    feed(pipeline, [link, *inputs_of(ticks(1, 12))])
    assert_same_map(points_of(pipeline.snapshot()) + 1, points_of(mapped(1, 12)))


def test_overload_sheds_scans_and_no_odometry():
    clock = [0.0]
    shedder = LoadShedder(lambda: clock[0])
    pipeline, poses, steps = Pipeline(Settings(), _shedder=shedder), 0, []
    for value in inputs_of(ticks()):
        clock[0] = value.stamp - START
        moved = pipeline.add(value)
        for step in pipeline.process():
            shedder.spend(0.2)
            steps.append(step)
        poses += moved and pipeline.now() is not None
    assert poses == len(ticks()) - 1
    assert 100 < len(steps) < 130
    assert pipeline.tally.dropped["shed_scans"] == 400 - len(steps)
    assert steps[-1].estimate.state is State.TRACKING


def test_silent_topics_are_named_and_a_stale_pose_is_lost():
    pipeline = Pipeline(Settings())
    health = Health(pipeline, {"scans": "/scan", "odometry": "/odom"}, 0.0)
    assert "/scan is silent" in health.report(2.0).causes[0]
    for step in feed(pipeline, inputs_of(ticks(1, 12))):
        health.add(step)
    report = health.report(3.0)
    assert (report.state, report.causes) == (State.TRACKING, [])
    assert (report.figures["scan_rate_hz"], report.figures["odometry_rate_hz"]) == ("10.0", "40.0")
    feed(pipeline, [one for one in inputs_of(ticks()[480:560]) if not isinstance(one, Scan)])
    assert health.report(5.0).state is State.DEAD_RECKONING
    assert health.report(7.0).state is State.LOST


@pytest.mark.parametrize(
    ("pose", "covariance"),
    [(Pose(math.nan), None), (Pose(), np.full((3, 3), math.nan)), (Pose(), -np.eye(3))],
)
def test_a_bad_initial_pose_is_refused(pose, covariance):
    feed(pipeline := Pipeline(Settings()), inputs_of(ticks(1, 12)))
    with pytest.raises(SmlamError, match="NaN"):
        pipeline.set_pose(pose, covariance)
    assert pipeline.now().state is State.TRACKING


def test_a_topic_that_falls_behind_tf_is_no_jump_in_time():
    pipeline, readings = Pipeline(Settings()), [tick.odometry for tick in ticks(1, 12)]
    feed(pipeline, readings[:100])
    feed(pipeline, [link_at(one.stamp, "odom", "base_link", one.pose) for one in readings[:300]])
    assert pipeline.inputs.history.newest == readings[299].stamp
    feed(pipeline, readings[100:])
    assert pipeline.inputs.history.newest == readings[-1].stamp
    assert (pipeline.inputs.restarts, pipeline.tally.causes) == (0, {})


def test_a_scan_does_not_wait_for_the_reading_after_its_sweep():
    inputs = inputs_of(ticks(1, 12)[:201])
    steps = feed(Pipeline(Settings()), inputs)
    assert steps[-1].estimate.stamp == inputs[-1].stamp
    odometry_first = sorted(inputs[-30:], key=lambda one: isinstance(one, Scan))
    later = feed(Pipeline(Settings()), inputs[:-30] + odometry_first)
    assert later[-1].estimate.pose == steps[-1].estimate.pose


def test_poles_do_not_seem_to_move_in_a_spin_when_a_merged_scan_has_no_beam_times():
    poles = 2 + np.linspace(7, 14, 12) * np.exp(2.4j * np.arange(12))
    angles, pipeline = np.radians(np.arange(-180, 180, 0.25)), Pipeline(Settings(range_stddev=0.02))

    def pose_at(stamp):
        return Pose(min(stamp, 3.0), 0.0, 0.8 * max(stamp - 3, 0.0))

    pipeline.add(Transform(0.0, "base_link", "laser", (0, 0, 0), (0, 0, 0, 1)))
    for stamp in np.arange(0, 9, 0.1).tolist():
        ahead = pose_at(stamp).from_parent(poles).real > 0  # the other scanner sees the rest later
        early, late = (pose_at(stamp + age).from_parent(poles) for age in (-0.015, 0.015))
        scan = scan_of(np.where(ahead, early, late), angles=angles, stamp=stamp)
        feed(pipeline, [Odometry(stamp, pose_at(stamp)), scan])
    assert [one.id for one in pipeline.snapshot().landmarks] == list(range(12))
