"""Estimator gpf_invariants: the filter as the paper has it."""

import numpy as np
import pytest
from support.scenes import ticks

from benchmarks.scenarios import trial
from smlam_ros import Pipeline, Settings
from smlam_ros.association.correspondence import LIKELY, bound_covariance, match
from smlam_ros.geometry import independent
from smlam_ros.map.invariants import InvariantDatabase
from smlam_ros.simulation.cycab import Cycab

POINTS, IDS = np.array([0, 6 + 1j, 3 + 7j, -4 + 5j]), np.array([3, 5, 8, 9])


def filled(*sets):
    database = InvariantDatabase()
    for points in sets:
        database.update(IDS, independent(points, np.full(4, 0.05**2)), np.arange(4))
    return database


def test_lengths_and_areas_are_filtered_and_come_sorted():
    segments, triangles = filled(0.99 * POINTS, 1.01 * POINTS).among(IDS)
    assert segments.lengths == pytest.approx(np.sort(abs(np.diff(POINTS[segments.ends]))[:, 0]))
    assert segments.variances == pytest.approx(np.full(6, 0.05**2))
    assert abs(triangles.areas) == pytest.approx([17, 19.5, 21.5, 24], abs=0.02)
    assert (np.diff(abs(triangles.areas)) >= 0).all()


def test_a_merge_keeps_an_areas_sign_and_a_removal_takes_all_that_depends_on_it():
    database = filled(POINTS)
    database.rename(3, 7)
    database.rename(9, None)
    corners, table = database.involving([5], 3)
    assert (corners.tolist(), table[0, 0]) == ([[5, 7, 8]], pytest.approx(-19.5))
    assert len(database.involving([5, 7, 8, 9], 2)[0]) == 3


def test_the_matcher_goes_by_the_stored_invariants():
    seen = known = independent(POINTS, np.full(4, 0.05**2))

    def pairs(database):
        def stored(rows):
            return database.among(IDS[rows])

        return match(seen, known, bound_covariance(20, 0.8), LIKELY, stored=stored).pairs

    assert sorted(pairs(filled(POINTS))) == [(n, n) for n in range(4)]
    assert not pairs(filled(3 * POINTS))


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.long)])
def test_it_maps_the_cycabs_car_park(seed):
    pipeline = Pipeline(Settings(estimator="gpf_invariants"))
    error, onto_truth = trial.score_path(*trial.paths(trial.run(pipeline, ticks(seed, 60))))
    score = trial.score_map(pipeline.snapshot(), Cycab(seed).world.poles, onto_truth)
    assert (error < 0.1, score.rmse < 0.1, score.missed, score.extra) == (True, True, 0, 0)
