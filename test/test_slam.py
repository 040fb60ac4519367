import numpy as np
import pytest
from support.scenes import feed, inputs_of, mapped, points_of, sightings, straight, ticks

from benchmarks.scenarios import trial
from smlam_ros import Odometry, Pipeline, Pose, Settings, SmlamError, State, load_map, save_map
from smlam_ros.simulation.cycab import Cycab
from smlam_ros.simulation.world import open_field

POLES = [6 + 3j, 9 - 4j, 14 + 2j, 4 - 6j]
EXTERNAL = Settings(detector="external")
both_estimators = pytest.mark.parametrize("estimator", ["gpf", "cekf"])


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 2, 3))])
def test_the_cycab_maps_its_car_park(seed):
    pytest.importorskip("matplotlib")
    from benchmarks.cycab import mapping

    result = mapping(seed, 60)
    assert result.path_rmse <= 0.07
    assert result.map.rmse <= 0.04
    assert (result.map.missed, result.map.extra) == (0, 0)
    assert np.mean(result.echoes) >= np.mean(result.echoes_at_truth) - 0.01


@pytest.mark.long
def test_the_covariance_is_honest():
    pytest.importorskip("matplotlib")
    from benchmarks.cycab import share_within_ellipse

    assert 0.90 <= np.mean([share_within_ellipse(seed, 30) for seed in range(5, 11)]) <= 0.99


@both_estimators
def test_each_scans_pose_is_told_once_and_the_telling_changes_nothing(estimator):
    settings, inputs, told, steps = Settings(estimator=estimator), inputs_of(ticks()[:400]), [], []
    live = Pipeline(settings)
    for value in inputs:
        live.add(value)
        while pending := live._locate_next():
            told.append(live.last)
            steps.append(live._update_map(pending))
    feed(plain := Pipeline(settings), inputs)
    assert np.array_equal(points_of(live.snapshot()), points_of(plain.snapshot()))
    assert [(one.stamp, one.pose) for one in told] == [step.estimate[:2] for step in steps]
    # Landmarks that a scan verifies are among its matches only after the work on the map.
    assert any(a.matches != b.estimate.matches for a, b in zip(told, steps, strict=True))


def test_staring_verifies_nothing():
    feed(pipeline := Pipeline(EXTERNAL), sightings(POLES, [Pose()] * 300))
    assert not pipeline.snapshot().landmarks
    assert [one.score for one in pipeline.snapshot().hypotheses] == [1] * 4


def test_nor_does_staring_while_the_odometry_creeps():
    pipeline = Pipeline(EXTERNAL)
    for one in sightings(POLES, [Pose()] * 600):
        feed(
            pipeline,
            [one._replace(pose=Pose(0.02 * one.stamp)) if isinstance(one, Odometry) else one],
        )
    assert not pipeline.snapshot().landmarks
    assert abs(pipeline.last.pose.x) < 0.1


def test_staring_adds_neither_a_glint_nor_confidence():
    pipeline, stop = Pipeline(EXTERNAL), straight(20)[-1]
    feed(pipeline, sightings(POLES, straight(20) + [stop] * 80))
    before, covariance = pipeline.snapshot(), pipeline.last.covariance
    feed(pipeline, sightings([*POLES, 8 + 8j], [stop] * 600, start=10.0))
    after = pipeline.snapshot()
    assert len(before.landmarks) == 4
    assert [one.stddev for one in after.landmarks] == pytest.approx(
        [one.stddev for one in before.landmarks], rel=0.02
    )
    assert np.trace(pipeline.last.covariance) == pytest.approx(np.trace(covariance), rel=0.02)


def test_a_hypothesis_keeps_its_score_between_passes_and_dies_of_age():
    pipeline, path = Pipeline(EXTERNAL), straight(1500, 0.005)
    rare, glint = 5 + 7j, 12 - 8j
    for start, end, extra in [(0, 70, [rare, glint]), (70, 300, []), (300, 380, [rare])]:
        feed(pipeline, sightings(POLES + extra, path[start:end], start / 10))
    assert abs(points_of(pipeline.snapshot()) - rare).min() < 0.02
    waiting = [complex(one.x, one.y) for one in pipeline.snapshot().hypotheses]
    assert waiting == [pytest.approx(glint, abs=0.05)]
    feed(pipeline, sightings(POLES, path[380:], 38.0))
    assert not pipeline.snapshot().hypotheses


def test_one_landmark_corrects_the_pose():
    pipeline = Pipeline(
        Settings(detector="external", mode="localization", initial_pose=[0, 0, 0]),
        trial.survey(np.array(POLES)),
    )
    feed(pipeline, sightings(POLES, [Pose()] * 5))
    for value in sightings([14 + 2j], straight(50), 0.5):
        feed(
            pipeline,
            [
                value._replace(pose=Pose(1.06 * value.pose.x))
                if isinstance(value, Odometry)
                else value
            ],
        )
    assert pipeline.last.state is State.TRACKING
    assert pipeline.last.pose.x == pytest.approx(9.8, abs=0.15)  # the odometry is 0.59 m off


@pytest.mark.parametrize("mode", ["slam", "localization"])
@both_estimators
def test_a_survey_in_utm_fixes_the_frame(mode, estimator):
    cycab, site = Cycab(1), Pose(512_345.0, 5_432_109.0, 1.0)
    given = site.to_parent(cycab.world.poles[:10])
    settings = Settings(
        estimator=estimator,
        mode=mode,
        initial_pose=tuple(site.then(cycab.pose).then(Pose(0.8, -0.6, 0.15))),
    )
    pipeline = Pipeline(settings, trial.survey(given))
    estimated, true = trial.paths(trial.run(pipeline, ticks()))
    assert trial.rms((estimated - site.to_parent(true))[20:]) < 0.06
    points = points_of(pipeline.snapshot())
    assert (points[:10] == given).all()
    assert len(points) == (14 if mode == "slam" else 10)
    assert abs(points[:, None] - site.to_parent(cycab.world.poles)).min(1).max() < 0.05


def test_localization_never_changes_the_map():
    pipeline = Pipeline(Settings(mode="localization", initial_pose=[0, 0, 0]), mapped(1, 12))
    feed(pipeline, inputs_of(ticks()))
    assert pipeline.snapshot().landmarks == mapped(1, 12).landmarks
    assert pipeline.snapshot().graph is mapped(1, 12).graph


@both_estimators
def test_the_mode_can_change_while_driving(estimator):
    pipeline = Pipeline(Settings(estimator=estimator))
    with pytest.raises(SmlamError, match="needs a map"):
        pipeline.set_mode("localization")
    feed(pipeline, inputs_of(ticks()[:200]))
    pipeline.set_mode("localization")
    before = pipeline.snapshot().landmarks
    feed(pipeline, inputs_of(ticks()[200:300]))
    assert pipeline.snapshot().landmarks == before
    pipeline.set_mode("slam")
    feed(pipeline, inputs_of(ticks()[300:]))
    assert len(pipeline.snapshot().landmarks) == len(mapped().landmarks) > len(before)


@both_estimators
def test_switching_modes_makes_the_map_no_surer(estimator):
    def information(pipeline):
        return (pipeline.snapshot().graph.sighting_roots ** 2).sum()

    feed(pipeline := Pipeline(Settings(estimator=estimator)), inputs_of(ticks()[:400]))
    before = information(pipeline)
    for mode in ("localization", "slam") * 5:
        pipeline.set_mode(mode)
        assert information(pipeline) == pytest.approx(before)


def test_the_map_file_of_the_settings_is_loaded(tmp_path):
    save_map(mapped(1, 12), tmp_path / "map.json")
    pipeline = Pipeline(Settings(map_file=str(tmp_path / "map.json"), mode="localization"))
    assert pipeline.snapshot().landmarks == mapped(1, 12).landmarks
    with pytest.raises(SmlamError, match=r"absent\.json"):
        Pipeline(Settings(map_file=str(tmp_path / "absent.json")))


def test_an_estimator_that_has_nothing_to_do_says_so():
    pipeline = Pipeline(Settings(estimator="cekf", mode="localization"), mapped(1, 12))
    assert "cekf has no effect" in pipeline.tally.causes["estimator"]


@pytest.mark.parametrize("cut", [300, 900])
def test_a_restart_in_mid_drive_ends_at_the_same_map(cut, tmp_path):
    feed(first := Pipeline(Settings()), inputs_of(ticks()[:cut]))
    save_map(first.snapshot(), tmp_path / "map.json")
    feed(second := Pipeline(Settings(), load_map(tmp_path / "map.json")), inputs_of(ticks()[cut:]))
    gaps = abs(points_of(second.snapshot())[:, None] - points_of(mapped()))
    assert gaps.shape == (14, 14)
    assert gaps.min(1).max() <= 0.02


def test_a_saved_pose_is_not_trusted_if_the_vehicle_may_have_been_moved():
    elsewhere = [-5 + 9j, 3 + 12j, 20 - 9j]
    feed(first := Pipeline(EXTERNAL), sightings(POLES, straight(20)))
    feed(second := Pipeline(EXTERNAL, first.snapshot()), sightings(elsewhere, straight(60), 3600.0))
    assert second.last.state is State.LOST
    assert second.snapshot().landmarks == first.snapshot().landmarks


@both_estimators
def test_removed_and_moved_poles_are_retired_and_a_hidden_one_is_kept(estimator):
    route = 6 * np.exp(1j * np.linspace(0, 2 * np.pi, 400, endpoint=False))
    poles = np.array([9.5, 8 + 7j, 1 + 10j, -7 + 8j, -10 - 1j, -6 - 9j, 2 - 10.5j, 9 - 6j, -2 - 1j])
    cycab, pipeline = Cycab(0, open_field(route, poles)), Pipeline(Settings(estimator=estimator))
    onto_truth = trial.score_path(*trial.paths(trial.run(pipeline, cycab.drive(25))))[1]
    now = np.append(np.delete(poles, [1, 4]), poles[4] + 0.9j)
    box = poles[6] + 0.8 * np.array([[1, 1j], [1j, -1], [-1, -1j], [-1j, 1]])
    cycab.world = open_field(route, now)._replace(faces=box, shiny=np.zeros(4, bool))
    outcomes = trial.run(pipeline, cycab.drive(60))
    assert trial.score_map(pipeline.snapshot(), now, onto_truth)[1:] == (0, 0)
    assert all(one.step.estimate.state is State.TRACKING for one in outcomes)


@both_estimators
def test_a_duplicate_is_merged(estimator):
    saved = mapped()
    twin = saved.landmarks[3]._replace(id=99, x=saved.landmarks[3].x + 0.1, home=None)
    pipeline = Pipeline(
        Settings(estimator=estimator),
        saved._replace(landmarks=(*saved.landmarks, twin), pose=Pose()),
    )
    feed(pipeline, inputs_of(ticks()))
    assert [one.id for one in pipeline.snapshot().landmarks] == [one.id for one in saved.landmarks]


def test_a_stop_gets_one_keyframe_so_that_a_docked_pose_is_fitted_to_the_map():
    pipeline, poles = Pipeline(Settings(detector="external")), [4 + 3j, 6 - 2j, 8 + 1j]
    feed(pipeline, sightings(poles, straight(10, 0.1) + [Pose(0.9)] * 50))
    places = pipeline.estimator.map.database.keyframes.pose[:, 0]
    assert np.count_nonzero(abs(places - 0.9) < 0.01) == 1


def test_a_trusted_pose_that_fits_in_two_ways_does_not_jump_to_a_look_alike():
    """A passer-by makes the three poles in view look like four others, 2 m aside."""
    seen = np.array([6 + 3j, 9 - 4j, 14 + 1j, 4 - 6j])
    survey = trial.survey(np.concatenate([seen[:3] + 0.3, seen[:3] - 0.3, seen + 1.7j]))
    pipeline = Pipeline(EXTERNAL, survey)
    pipeline._set_pose(Pose(), np.diag([0.3, 0.3, 0.01]) ** 2, trusted=True)
    steps = feed(pipeline, sightings(seen, straight(2)))
    assert abs(steps[0].estimate.pose.position) < 0.5


def test_a_snapshot_that_is_finished_later_has_the_map_of_its_own_moment():
    feed(pipeline := Pipeline(Settings()), inputs_of(ticks()[:200]))
    then, later = pipeline.snapshot(), pipeline._snapshot_later()
    feed(pipeline, inputs_of(ticks()[200:600]))
    assert (later().landmarks, later().pose) == (then.landmarks, then.pose)
    assert np.array_equal(later().graph.poses, then.graph.poses)
    assert pipeline.snapshot().landmarks != then.landmarks
