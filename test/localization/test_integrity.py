"""`tracking` is said only where nothing speaks against the pose."""

import numpy as np
import pytest
from support.scenes import feed, sightings, straight

from benchmarks import false_fixes, ring
from benchmarks.scenarios import field, trial
from smlam_ros import Pipeline, Pose, Settings, State
from smlam_ros.localization.state_machine import TRANSITIONS, Event, Phase

CAMERA = {"detector": "external", "range_stddev": 0.03, "max_range": 9.0}
# Three like aisles, 5 m apart, with a few odd poles beyond their far end.
RACKS = (4.0 * np.arange(8)[:, None] + 1j * (5.0 * np.arange(4) - 2.5)).ravel()
DEPOT = np.append(RACKS, [33 - 1j, 35.5 + 1.2j, 32 + 3j, 36 - 3.5j, 34 + 7.4j])


def estimates(pipeline, inputs):
    return [step.estimate for step in feed(pipeline, inputs)]


def worst_while_tracking(found, path):
    pairs = zip(found, path, strict=True)
    errors = [
        abs(e.pose.position - true.position) for e, true in pairs if e.state is State.TRACKING
    ]
    return max(errors, default=0.0)


@pytest.mark.parametrize("error", [0.0, 5.0])
def test_a_given_pose_waits_until_look_alike_aisles_differ(error):
    path = [Pose(12 + 0.2 * step) for step in range(110)]
    settings = Settings(**CAMERA, mode="localization", initial_pose=(12, error, 0))
    found = estimates(Pipeline(settings, trial.survey(DEPOT)), sightings(DEPOT, path))
    assert "more than one way" in found[20].reason
    assert found[20].quality == 0
    assert worst_while_tracking(found, path) < 0.1
    assert found[-1].state is State.TRACKING
    assert found[-1].quality > 0.9


@pytest.mark.parametrize("seed", [60_034, 60_139])
def test_a_fit_one_bay_away_from_a_given_pose_is_no_fix_among_like_aisles(seed):
    assert not false_fixes.trapped("a given pose one aisle off", seed)


def test_an_exact_pose_settles_a_tie():
    pipeline = Pipeline(Settings(**CAMERA, mode="localization"), trial.survey(DEPOT))
    pipeline.set_pose(Pose(12), np.diag([0.02, 0.02, 0.01]) ** 2)
    found = estimates(pipeline, sightings(DEPOT, [Pose(12 + 0.2 * step) for step in range(10)]))
    assert found[-1].state is State.TRACKING


def test_a_given_pose_settles_a_symmetry_of_the_whole_map():
    half = np.array([2 + 3j, 5 - 1j, 6 + 4j, 1 - 5j])
    poles = np.append(half, -half)
    settings = Settings(**CAMERA, mode="localization", initial_pose=(0, 0, 0))
    found = estimates(Pipeline(settings, trial.survey(poles)), sightings(poles, straight(10)))
    assert found[-1].state is State.TRACKING


def test_quality_falls_with_the_share_of_what_is_explained():
    random = np.random.default_rng(0)
    poles = random.uniform(-6, 6, (12, 2)) @ (1, 1j) + 2
    settings = Settings(**CAMERA, mode="localization", initial_pose=(0, 0, 0))
    qualities = [
        estimates(Pipeline(settings, trial.survey(mapped)), sightings(poles, straight(20)))[
            -1
        ].quality
        for mapped in (poles, poles[:6])
    ]
    assert qualities[0] > 0.95
    assert 0.6 < qualities[1] < 0.85


def test_close_poles_do_not_refute_a_right_pose():
    poles = np.append(5 + 0.2 * np.arange(3) * np.exp(0.3j), [1 + 4j, -2 + 3.6j, -4 + 1j, -3 - 2j])
    settings = Settings(
        detector="external", range_stddev=0.15, mode="localization", initial_pose=(0, 0, 0)
    )
    pipeline, path = Pipeline(settings, trial.survey(poles)), straight(60, 0.02)
    assert estimates(pipeline, sightings(poles[:3], path[:30]))[-1].state is not State.LOST
    assert estimates(pipeline, sightings(poles[:5], path[30:], 3.0))[-1].state is State.TRACKING


def test_mapping_goes_on_when_the_scene_changes_at_a_stroke():
    before, after = [6 + 3j, 7 - 4j, 3 + 2j, 4 - 6j], [9 + 1j, 11 - 3j, 8 + 5j, 13 + 2j, 6 - 1.5j]
    pipeline, path = Pipeline(Settings(**CAMERA)), straight(70, 0.1)
    found = estimates(pipeline, sightings(before, path[:20]))
    found += estimates(pipeline, sightings(after, path[20:], 2.0))
    assert found[25].state is State.DEAD_RECKONING
    assert found[-1].state is State.TRACKING
    assert worst_while_tracking(found, path) < 0.05
    assert len(pipeline.snapshot().landmarks) == 9


@pytest.mark.parametrize("seed", [0, 2])
def test_near_regular_rows_on_new_ground_do_not_overrule_the_pose(seed):
    random = np.random.default_rng(seed)
    poles = np.append(np.arange(30) + 0.7j, np.arange(30) + 0.4 - 0.7j)
    poles += random.normal(0, 0.15, 60) + 1j * random.normal(0, 0.05, 60)
    settings = Settings(detector="external", range_stddev=0.05, bearing_stddev=0.02, max_range=3.5)
    pipeline, path, found = Pipeline(settings), straight(240, 0.1), []
    for number, pose in enumerate(path):
        ahead = abs(np.angle(poles - pose.position)) < (number % 80 < 56)
        found += estimates(pipeline, sightings(poles[ahead], [pose], number / 10))
    assert worst_while_tracking(found, path) < 0.3


@pytest.mark.parametrize("speed", [0.05, 0.4])
def test_what_moves_is_no_landmark_and_teaches_nothing(speed):
    poles = np.array([6 + 3j, 7 - 4j, 3 + 4j, 4 - 6j, -2 + 2j])
    pipeline = Pipeline(Settings(detector="external", range_stddev=0.03))
    for number, pose in enumerate(straight(150, 0.04)):
        mover = 2 - 3j + speed * number / 10
        feed(pipeline, sightings([*poles, mover], [pose], number / 10))
    rmse, missed, extra = trial.score_map(pipeline.snapshot(), poles, Pose())
    assert (missed, extra, rmse < 0.005) == (0, 0, True)
    assert max(map(abs, pipeline.estimator.calibration.values())) < 0.005


def test_someone_who_turns_round_and_is_then_hidden_is_no_landmark():
    poles = np.array([6 + 3j, 7 - 4j, 3 + 4j, 4 - 6j, -2 + 2j])
    pipeline = Pipeline(Settings(detector="external", range_stddev=0.03))
    for number, pose in enumerate(straight(70, 0.1)):
        walker = [2 - 3j + min(number, 30) / 10] * (number < 25 or 45 < number < 58)
        feed(pipeline, sightings([*poles, *walker], [pose], number / 10))
    assert trial.score_map(pipeline.snapshot(), poles, Pose())[1:] == (0, 0)


def test_the_covariance_follows_how_well_the_landmarks_fit():
    random, variances = np.random.default_rng(0), []
    poles = random.uniform(-6, 6, (12, 2)) @ (1, 1j) + 2
    settings = Settings(**CAMERA, mode="localization", initial_pose=(0, 0, 0))
    for error in (0.0, 0.02):
        survey = trial.survey(poles + random.normal(0, error, 24).view(complex))
        last = estimates(Pipeline(settings, survey), sightings(poles, straight(80, 0.04)))[-1]
        variances.append(last.covariance[0, 0])
    assert variances[1] > 2 * variances[0]


@pytest.mark.parametrize("count", [0, 1, 4])
def test_a_vehicle_that_stands_at_its_first_start_may_set_off_if_it_sees_anything(count):
    poles = [6 + 3j, 7 - 4j, 3 + 4j, 4 - 6j][:count]
    found = estimates(Pipeline(Settings(**CAMERA)), sightings(poles, [Pose()] * 30))
    assert {one.state for one in found[3:]} == {State.TRACKING if count else State.INITIALIZING}


def test_the_pose_is_vague_in_the_whole_map_until_the_loop_closes():
    pipeline, path = Pipeline(ring.CAMERA), ring.laps(1.3)
    found = [s.estimate for s in field.cross(pipeline, iter(ring.ahead(ring.RING, path, 1)))]
    errors = [
        abs(one.pose.position - path[0].step_to(true).position)
        for one, true in zip(found, path, strict=True)
    ]
    spreads = np.array([one.global_stddev for one in found])
    assert (errors <= 3 * spreads + 0.01).all()
    far_side, back = len(path) * 6 // 13, len(path) * 11 // 13
    assert spreads[far_side] > 0.5
    assert spreads[back] < spreads[far_side] / 2


def test_only_support_or_a_search_makes_a_pose_trusted():
    trusting = {
        event
        for event, table in TRANSITIONS.items()
        for before, after in table.items()
        if after is Phase.TRUSTED and before in (Phase.LOST, Phase.SEARCHING, Phase.HINTED)
    }
    assert trusting == {Event.FOUND}


@pytest.mark.long
@pytest.mark.parametrize("seed", [70_014, 90_069, 90_085])
def test_a_corner_and_a_recess_that_another_building_has_too_are_no_fix(seed):
    assert not false_fixes.trapped("another building's walls", seed)


@pytest.mark.parametrize("seed", [1_102, 70_007])
def test_rows_that_fit_by_luck_when_turned_round_do_not_overrule_the_pose(seed):
    assert not false_fixes.trapped("mapping near-regular rows", seed)


@pytest.mark.parametrize("seed", [110, 116, 171, 80_087])
def test_a_recess_that_has_moved_does_not_take_a_given_pose_along(seed):
    assert not false_fixes.trapped("walls that have changed", seed)
