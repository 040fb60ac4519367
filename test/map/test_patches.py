"""The patches of released maps, which load as measurements among landmarks."""

import numpy as np
import pytest
from support.scenes import ROOT, points_of, ticks

from benchmarks.scenarios import trial
from smlam_ros import Pipeline, Pose, Settings, load_map
from smlam_ros.geometry import fit_pose, flat
from smlam_ros.map import patches

SAVED = load_map(ROOT / "test/data/released_car_park.json")
POINTS, PATCHES = points_of(SAVED), [patch for _, patch in SAVED.patches]
LARGEST = max(PATCHES, key=lambda patch: len(patch.values))


def places_of(patch):
    return POINTS[list(patch.ids)]


def information(parts):
    total = np.zeros((2 * len(POINTS),) * 2)
    for patch in parts:
        jacobian = np.zeros((len(patch.values), len(POINTS)), complex)
        jacobian[:, list(patch.ids)] = patch.linearized(places_of(patch))[1]
        total += flat(jacobian).T @ flat(jacobian)
    return total


def test_a_patch_is_invariant_to_motion_and_not_to_mirroring():
    here, places = LARGEST.linearized(places_of(LARGEST))[0], places_of(LARGEST)
    assert LARGEST.linearized(Pose(5e6, 4e5, 2.0).to_parent(places))[0] == pytest.approx(
        here, abs=1e-5
    )
    assert abs(LARGEST.linearized(places.conj())[0]).max() > 50


def test_its_jacobian_is_exact():
    where = Pose(1, 2, 1).to_parent(places_of(LARGEST) + places_of(LARGEST) ** 2 / 500)
    nudge = 1e-6 * np.random.default_rng(0).normal(size=2 * len(where)).view(complex)
    residuals, jacobian = LARGEST.linearized(where)
    change = LARGEST.linearized(where + nudge)[0] - residuals
    assert change == pytest.approx(flat(jacobian) @ flat(nudge), abs=1e-9)


def test_merging_keeps_the_information_and_stops_growing():
    one = patches.merged(PATCHES * 3, [places_of(patch) for patch in PATCHES * 3])
    assert len(one.values) == 2 * len(POINTS)
    assert information([one]) == pytest.approx(information(PATCHES * 3), abs=1e-3)


def test_removing_a_landmark_keeps_what_it_told_of_the_others():
    one = patches.merged(PATCHES, [places_of(patch) for patch in PATCHES])
    whole = information([one])
    expected = whole[2:, 2:] - whole[2:, :2] @ np.linalg.solve(whole[:2, :2], whole[:2, 2:])
    assert information([patches.without(one, 0)])[2:, 2:] == pytest.approx(expected, abs=1.0)


def test_the_patches_alone_bring_displaced_landmarks_back():
    bent = tuple(one._replace(x=one.x + 0.3 * (one.home is None)) for one in SAVED.landmarks)
    assert bent != SAVED.landmarks
    pipeline = Pipeline(Settings(), SAVED._replace(landmarks=bent))
    pipeline.estimator.mapper.revise_now(0.02)
    points = points_of(pipeline.snapshot())
    assert abs(fit_pose(points, POINTS).to_parent(points) - POINTS).max() < 0.01


def test_no_patch_can_wreck_the_map():
    owner, patch = SAVED.patches[3]
    absurd = patch._replace(values=patch.values + 1e6)
    spoilt = (*SAVED.patches[:3], (owner, absurd), *SAVED.patches[4:])
    pipeline = Pipeline(Settings(initial_pose=(0, 0, 0)), SAVED._replace(patches=spoilt))
    trial.run(pipeline, ticks()[:600])
    assert abs(points_of(pipeline.snapshot())[: len(POINTS)] - POINTS).max() < 0.3
