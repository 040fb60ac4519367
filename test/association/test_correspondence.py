import functools
import math

import numpy as np
import pytest

from smlam_ros.association import correspondence
from smlam_ros.association.correspondence import CERTAIN, LIKELY, Match, bound_covariance
from smlam_ros.association.invariants import Segments, Triangles
from smlam_ros.geometry import Pose, independent

POLES = np.array([5 + 1j, 9 - 4j, 12 + 5j, 17 - 1j, 7 + 8j])
WIDE, TIGHT = bound_covariance(2.0, math.radians(10)), np.diag([0.01, 0.01, 1e-4])


@pytest.fixture(params=["graph", "jcbb"])
def match(request):
    return functools.partial(correspondence.match, method=request.param)


def points(values, stddev=0.03):
    return independent(np.array(values, complex), np.full(len(values), stddev**2))


def triangles(values):
    return Triangles.of(points(values), Segments.of(points(values)))


def test_a_turned_triangle_matches_and_its_mirror_image_does_not():
    seen, known = triangles(POLES).find(triangles(Pose(3, 1, 2.0).to_parent(POLES[[2, 0, 1]])))
    assert (seen.tolist(), known.tolist()) == ([[0, 1, 2]], [[2, 0, 1]])
    assert not len(triangles(POLES).find(triangles(POLES[:3].conj()))[0])


def test_an_equal_area_is_not_enough():
    assert not len(triangles([0, 4, 3j]).find(triangles([0, 6, 2j]))[0])


@pytest.mark.parametrize(("stddev", "finds"), [(0.01, 0), (0.2, 2)])
def test_the_tolerance_comes_from_the_covariance(stddev, finds):
    assert (
        len(Segments.of(points([0, 5], stddev)).find(Segments.of(points([0, 5.3], stddev)))[0])
        == finds
    )


def test_poles_are_named_despite_a_poor_prior_and_strays(match):
    seen = points([*Pose(1.2, -1.0, 0.15).to_parent(POLES[:4]), 6 + 3j, 15 + 2j])
    assert sorted(match(seen, points(POLES), WIDE, CERTAIN).pairs) == [(n, n) for n in range(4)]


def test_two_poles_fall_back_on_their_distance(match):
    assert sorted(match(points(POLES[:2] + 0.8), points(POLES), WIDE, LIKELY).pairs) == [
        (0, 0),
        (1, 1),
    ]


def test_one_pole_needs_a_tight_gate_and_a_single_candidate(match):
    assert match(points([5.1 + 1j]), points(POLES), TIGHT, LIKELY).pairs == ((0, 0),)
    assert not match(points([5.1 + 1j]), points(POLES), WIDE, LIKELY).pairs
    assert match(points([5.1 + 1j]), points([5 + 1j, 5.3 + 1j]), TIGHT, LIKELY) == Match((), True)


def test_a_tie_is_no_match(match):
    grid = [complex(x, y) for x in range(2, 16, 2) for y in (-2, 0, 2)]
    assert match(points([7, 9, 7 + 2j]), points(grid), WIDE, LIKELY) == Match((), True)


def test_a_search_that_runs_out_of_budget_is_no_match(match):
    crowd = np.random.default_rng(0).uniform(-1, 1, 48).view(complex) + 10
    assert match(points(crowd[:10], 0.5), points(crowd, 0.5), WIDE, 1e-9) == Match((), True)


@pytest.mark.parametrize("method", ["graph", "jcbb"])
def test_no_wrong_match_with_half_the_detections_false(method):
    pytest.importorskip("matplotlib")
    from benchmarks.matcher import trials

    possible, matched, wrong = np.sum([trials(seed, 100, method) for seed in range(6)], 0)
    assert wrong == 0
    assert matched > 0.7 * possible
