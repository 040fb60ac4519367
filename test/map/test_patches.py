import numpy as np
import pytest
from smlam_ros.map.landmarks import Landmarks
from smlam_ros.map.relative_database import RelativeDatabase
from smlam_ros.mapping.scene import Scene
from support.scenes import mapped, points_of, ticks

from benchmarks.scenarios import trial
from smlam_ros import Pipeline, Settings
from smlam_ros.geometry import PointSet, Pose, fit_pose, flat, independent
from smlam_ros.jobs import finish
from smlam_ros.map import patches
from smlam_ros.map.saved_map import SavedLandmark, SavedMap
from smlam_ros.mapping.projection import projecting

POINTS = np.array([0, 6 + 1j, 3 + 7j, -4 + 5j, 9 - 4j])


def project(*arguments):
    return finish(projecting(*arguments))


def correlated(seed=0):
    root = np.random.default_rng(seed).normal(0, 0.02, (10, 10))
    return PointSet(POINTS, root @ root.T + 1e-4 * np.eye(10))


def information(parts):
    total = np.zeros((10, 10))
    for patch in parts:
        slopes = np.zeros((len(patch.values), 5), complex)
        slopes[:, list(patch.ids)] = patch.linearized(POINTS[list(patch.ids)])[1]
        total += flat(slopes).T @ flat(slopes)
    return total


def test_a_patch_is_invariant_to_motion_and_not_to_mirroring():
    patch = patches.measure(range(5), correlated(), 5)
    assert patch.linearized(Pose(5e6, 4e5, 2.0).to_parent(POINTS))[0] == pytest.approx(0, abs=1e-5)
    assert abs(patch.linearized(POINTS.conj())[0]).max() > 50


def test_its_slopes_are_exact():
    patch, where = (
        patches.measure(range(5), correlated(), 2),
        Pose(1, 2, 1).to_parent(POINTS + POINTS**2 / 50),
    )
    nudge = 1e-6 * np.random.default_rng(0).normal(size=10).view(complex)
    residuals, slopes = patch.linearized(where)
    assert patch.linearized(where + nudge)[0] - residuals == pytest.approx(
        flat(slopes) @ flat(nudge), abs=1e-9
    )


def test_tracks_that_leave_in_turn_count_each_observation_once():
    parts = [patches.measure(range(n, 5), correlated().select(range(n, 5)), 1) for n in range(4)]
    assert information(parts) == pytest.approx(patches.shape_information(correlated()), abs=1e-3)


def test_merging_keeps_the_information_and_stops_growing():
    parts = [patches.measure(range(5), correlated(seed), 1) for seed in range(20)]
    one = patches.merged(parts, [POINTS] * 20)
    assert len(one.values) == 10
    assert information([one]) == pytest.approx(information(parts), abs=1e-3)


def test_removing_a_landmark_keeps_what_it_told_of_the_others():
    rest = patches.without(patches.measure(range(5), correlated(), 5), 0)
    expected = patches.shape_information(correlated().select(range(1, 5)))
    assert information([rest])[2:, 2:] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("count", [12, 700])  # solved densely, and sparsely
def test_the_projection_straightens_a_line_and_holds_the_gauge(count):
    true = 3.0 * np.arange(count) + 0.05j * (np.arange(count) % 2)
    parts = [
        patches.measure(range(n, n + 3), independent(true[n : n + 3], np.full(3, 1e-4)), 3)
        for n in range(count - 2)
    ]
    start = Pose(4, 1, 0.2).to_parent(true + 2j * (np.arange(count) / count) ** 2)
    result = project(parts, range(count), start, count, {0: true[0], 5: true[5], 9: true[9]})
    assert abs(result.points - true).max() < 0.02
    assert fit_pose(result.points[[0, 5, 9]], true[[0, 5, 9]]) == pytest.approx(Pose(), abs=1e-9)


def test_the_whole_shape_holds_all_of_its_information():
    whole = patches.whole(range(5), correlated())
    assert information([whole]) == pytest.approx(patches.shape_information(correlated()), abs=1e-3)


def test_no_patch_can_wreck_the_map():
    saved = mapped()
    owner, patch = saved.patches[3]
    absurd = patch._replace(values=patch.values + 1e6)
    patches = (*saved.patches[:3], (owner, absurd), *saved.patches[4:])
    pipeline = Pipeline(Settings(initial_pose=(0, 0, 0)), saved._replace(patches=patches))
    trial.run(pipeline, ticks()[:600])
    assert abs(points_of(pipeline.snapshot())[:14] - points_of(saved)).max() < 0.3


def test_the_windows_kept_equations_give_what_fresh_ones_do():
    pipeline = Pipeline(Settings())
    trial.run(pipeline, ticks())
    slam, landmarks = pipeline.estimator, pipeline.estimator.map.landmarks
    scene = Scene(slam._local_map, slam.matcher.identities, slam._fix)
    landmarks.points[3] += 0.5  # so far that its patches are linearized anew
    slam.mapper.estimator._window.project(scene)
    parts = [*slam.map.relative_database.patches.values(), *scene.live_patches()]
    fresh = project(
        parts, landmarks.ids.tolist(), landmarks.points, len(landmarks), landmarks.homes
    )
    assert abs(fresh.points - landmarks.points).max() < 1e-3


def test_retiring_a_landmark_that_has_no_patch_yet_leaves_the_others_tied():
    saved = [SavedLandmark(key, p.real, p.imag, 0.01) for key, p in enumerate(POINTS.tolist())]
    database = RelativeDatabase(Landmarks(SavedMap(tuple(saved))))
    database.add(0, patches.measure(range(5), correlated()))
    database.remove(1)
    assert np.linalg.eigvalsh(information(database.patches.values())[:2, :2])[0] > 50
