"""Decisions can be taken back, and all that hangs on the map follows."""

import dataclasses
import functools
import gc

import numpy as np
import pytest
from support.scenes import feed, inputs_of, mapped, points_of, sightings, ticks

from benchmarks.ring import CAMERA, RING, ahead, laps
from benchmarks.scenarios import field, trial
from smlam_ros import Odometry, Pipeline, Pose, Settings, State, load_map, save_map
from smlam_ros.homing.ties import Anchors, Tied
from smlam_ros.mapping.projection import Projection


class Homing:
    """Ties each pose to the anchors, as the homing node does with its waypoints."""

    def __init__(self, pipeline):
        self.pipeline, self.anchors, self.ties = pipeline, Anchors(), []

    def drive(self, inputs):
        steps = []
        for value in inputs:
            for step in feed(self.pipeline, [value]):
                self.anchors.update(self.pipeline.estimator.anchors(), dict(step.estimate.anchors))
                self.ties.append(Tied(step.estimate.pose, self.anchors))
                steps.append(step.estimate)
        return steps

    def route(self):
        return np.array([tie.now().position for tie in self.ties])


@functools.cache
def round_the_ring(seed):
    homing, path = Homing(pipeline := Pipeline(CAMERA)), laps(1.6)
    pipeline.estimator.keep_path()
    estimates = homing.drive(value for pair in ahead(RING, path, seed) for value in pair)
    return homing, estimates, np.array([pose.position for pose in path])


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_loop_closes_and_the_path_in_hindsight_is_the_better_one(seed):
    homing, estimates, true = round_the_ring(seed)
    final = np.array([pose.position for pose in homing.pipeline.estimator.finish().values()])
    online = np.array([estimate.pose.position for estimate in estimates])
    assert len(homing.pipeline.snapshot().landmarks) == len(RING)
    assert trial.score_path(final, true)[0] < 0.7 * trial.score_path(online, true)[0]


def test_the_way_home_follows_a_loop():
    homing, estimates, true = round_the_ring(0)
    online = np.array([estimate.pose.position for estimate in estimates])
    assert trial.score_path(homing.route(), true)[0] < 0.7 * trial.score_path(online, true)[0]


def test_mapping_on_another_day_closes_a_loop_with_the_old_part(tmp_path):
    list(field.cross(first := Pipeline(CAMERA), ahead(RING, laps(0.6), 0)))
    save_map(first.snapshot(), tmp_path / "map.json")
    saved = load_map(tmp_path / "map.json")
    second = Pipeline(CAMERA, saved)
    second._set_pose(saved.pose, np.diag([0.1, 0.1, 0.02]) ** 2, trusted=True)
    list(field.cross(second, ahead(RING, laps(1.0, 1.2 * np.pi), 1)))
    after = second.snapshot()
    assert len(after.landmarks) == len(RING)
    assert abs(after.graph.poses[: len(saved.graph.poses)] - saved.graph.poses).max() > 0.05


def test_a_pose_given_on_another_day_moves_with_the_old_part_when_a_loop_closes():
    list(field.cross(first := Pipeline(CAMERA), ahead(RING, laps(0.6), 0)))
    second = Pipeline(CAMERA, saved := first.snapshot())
    second._set_pose(saved.pose, np.diag([0.01, 0.01, 0.002]) ** 2, trusted=True)
    list(field.cross(second, ahead(RING, laps(1.0, 1.2 * np.pi), 1)))
    last_old, first_new = second.snapshot().graph.poses[len(saved.graph.poses) - 1 :][:2]
    before = Pose(*saved.graph.poses[-1]).step_to(saved.pose)
    assert abs(first_new[:2] - saved.pose[:2]).max() > 0.2
    assert Pose(*last_old).step_to(Pose(*first_new)) == pytest.approx(before, abs=0.02)


def test_a_false_link_is_undone_and_the_way_home_follows():
    """After a blind stretch, a new pole stands just where the wheels expect an old one."""
    poles, newcomer = np.array([8 + 3j, 11 - 4j, 14 + 2j, 6 - 5j, 12 + 6j]), 8.8 + 3j
    wheels = dataclasses.replace(CAMERA, odometry_position_stddev=0.1, max_range=30)
    homing = Homing(pipeline := Pipeline(wheels))
    places = np.r_[np.arange(0, 4, 0.1), np.arange(4, -6, -0.1), np.arange(-6, 8, 0.1)]
    slip = np.interp(np.arange(len(places)), [40, 140], [0.0, 0.8])
    estimates = []
    for number, (x, error) in enumerate(zip(places, slip, strict=True)):
        seen = poles if number < 40 else [] if number < 140 else [newcomer]
        odometry, detections = sightings(
            [*seen, *poles[: 5 * (number >= 160)]], [Pose(x)], number / 10
        )
        estimates += homing.drive([Odometry(odometry.stamp, Pose(x - error)), detections])
    assert estimates[155].matches == ((0, 0),)
    assert estimates[155].pose.x == pytest.approx(places[155] - 0.8, abs=0.15)
    assert (estimates[-1].state, estimates[-1].pose.x) == (
        State.TRACKING,
        pytest.approx(7.9, abs=0.05),
    )
    assert points_of(pipeline.snapshot()) == pytest.approx([*poles, newcomer], abs=0.03)
    assert abs(homing.route() - places)[200:].max() < 0.1


@pytest.mark.long
def test_ids_survive_five_mapping_runs_on_one_site(tmp_path):
    saved = mapped()
    for run in range(5):
        pipeline = Pipeline(Settings(initial_pose=(0, 0, 0)), saved)
        feed(pipeline, inputs_of(ticks(1, 60)[: 1600 + 200 * run]))
        pipeline.estimator.finish()
        save_map(pipeline.snapshot(), tmp_path / "map.json")
        saved = load_map(tmp_path / "map.json")
        assert [one.id for one in saved.landmarks] == [one.id for one in mapped().landmarks]
    assert abs(points_of(saved) - points_of(mapped())).max() < 0.1


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.long)])
def test_noise_that_is_understated_twofold_retires_no_pole(seed):
    values = Settings().values().items()
    halved = {name: value / 2 for name, value in values if name.endswith("_stddev")}
    feed(pipeline := Pipeline(Settings(**halved)), inputs_of(ticks(seed, 60)))
    assert sorted(one.id for one in pipeline.snapshot().landmarks) == list(range(14))


@pytest.mark.long
def test_keyframes_stop_piling_up_on_well_known_ground():
    poles = field.scattered(np.random.default_rng(0), 12, 12 + 12j)
    path = field.poses_along(6 * np.exp(1j * np.arange(0, 24 * np.pi, 0.04)))
    pipeline, sizes = Pipeline(CAMERA), []
    for _ in field.cross(pipeline, ahead(poles, path, 0)):
        database = pipeline.estimator.map.database
        sizes.append((len(database.keyframes), len(database.sightings), len(database.tracks)))
    half = len(sizes) // 2
    assert (np.max(sizes[half:], 0) <= 1.15 * np.max(sizes[:half], 0)).all()


@pytest.mark.parametrize("seed", range(2))
def test_a_look_alike_closes_no_loop_when_the_poles_between_differ(seed):
    """The lap ends on the straight on which it began, whose left side repeats after 14 m."""
    random = np.random.default_rng(seed)
    bend = 15 - 25j * np.exp(1j * np.arange(0, np.pi, 0.01))
    half = np.r_[np.arange(-15, 15, 0.25) - 25j, bend]
    route = np.roll(np.r_[half, -half], -56)
    lap = field.poses_along(np.r_[route, route[:40]])
    poles = np.array(
        [
            pose.to_parent(random.uniform(-0.3, 0.3) + (-1) ** number * random.uniform(1, 3) * 1j)
            for number, pose in enumerate(lap[8 : len(route) : 4])
        ]
    )
    poles[-12::2] = poles[:12:2] - 14
    noise = {"odometry_heading_stddev": 0.03, "range_stddev": 0.04, "bearing_stddev": 0.025}
    sensor = dataclasses.replace(CAMERA, max_range=3.5, **noise)
    inputs = field.viewpoints(poles, lap, sensor, field.Wheels(0.02, 0.001), random)
    steps = field.cross(pipeline := Pipeline(sensor), inputs)
    assert abs(np.diff([step.estimate.pose.position for step in steps])).max() < 5
    assert len(poles) - 4 <= pipeline.estimator.size <= len(poles)  # the true loop has closed


def test_a_revision_lets_go_of_its_factors_on_its_own_thread():
    """scipy leaks a sparse factorization that another thread frees."""
    list(field.cross(pipeline := Pipeline(CAMERA), ahead(RING, laps(0.2), 0)))
    gc.collect()
    before = sum(isinstance(thing, Projection) for thing in gc.get_objects())
    (estimator := pipeline.estimator.mapper.estimator).revise(0.01, at_once=True)
    estimator.settle()
    assert estimator.busy
    assert sum(isinstance(thing, Projection) for thing in gc.get_objects()) == before
