import math

import numpy as np
import pytest

from smlam_ros import Pose, Scan, Settings
from smlam_ros.sensing.detectors.segments import MAX_SEGMENTS, evident_bend, extract_segments
from smlam_ros.sensing.view import View

SETTINGS = Settings(detector="wall", estimator="cekf", range_stddev=0.01)
ANGLES = np.linspace(-math.pi / 2, math.pi / 2, 361)


def segments_of(ranges, angles=ANGLES, seed=0):
    ranges = ranges + np.random.default_rng(seed).normal(0, 0.01, len(ranges))
    scan = Scan(0.0, "laser", angles[0], angles[1] - angles[0], ranges, np.zeros(0))
    view = View(scan, np.eye(4), Pose(), SETTINGS)
    return extract_segments(view, view.echoes(), SETTINGS)


def room(angles=ANGLES):
    """Walls at x = 4, y = 2 and y = -3."""
    with np.errstate(divide="ignore"):
        sideways = np.where(angles > 0, 2, 3) / abs(np.sin(angles))
    return np.minimum(4 / np.cos(angles), sideways)


def circle(centre, radius):
    local = centre * np.exp(-1j * ANGLES)
    inside = radius**2 - local.imag**2
    return np.where(inside > 0, local.real - np.sqrt(abs(inside)), np.inf)


@pytest.mark.parametrize("angles", [ANGLES, ANGLES[::-1]])
def test_a_room_gives_three_walls_with_the_sensor_on_their_left(angles):
    found = segments_of(room(angles), angles)
    order = found.centroids.imag.argsort()
    assert found.directions[order] == pytest.approx([1, 1j, -1], abs=0.005)
    assert (found.centroids / found.directions).imag[order] == pytest.approx([-3, -4, -2], abs=0.01)
    assert found.lengths[order] == pytest.approx([4, 5, 4], abs=0.15)


def test_stray_echoes_do_not_tilt_a_wall():
    ranges = room()
    ranges[205:228:2] -= 0.04  # too near the wall to split it
    found = segments_of(ranges)
    ahead = abs(found.directions - 1j).argmin()
    assert abs(found.directions[ahead] - 1j) < 0.002


def test_the_variances_cover_the_errors():
    errors = []
    for seed in range(40):
        found = segments_of(np.where(abs(ANGLES) < 0.08, 5 / np.cos(ANGLES), np.inf), seed=seed)
        misses = [found.centroids[0].real - 5, np.angle(found.directions[0] / 1j)]
        errors.append(np.square(misses) / found.variances[0])
    assert (np.mean(errors, 0) < 1).all()


@pytest.mark.parametrize("distance", [0.8, 2, 5])
def test_a_person_is_no_wall(distance):
    assert not any(len(segments_of(circle(distance, 0.25), seed=n).centroids) for n in range(20))


def test_a_bent_wall_is_known_as_such_and_trusted_less():
    bent, straight = segments_of(circle(7.0, 5.0)), segments_of(room())
    curvatures, variances = bent.bends.T
    assert -0.3 < np.average(curvatures, weights=1 / variances) < -0.08  # trimming flattens it
    assert bent.noise()[:, 1].max() > 20 * bent.variances[:, 1].max()
    assert not evident_bend(*straight.bends.T).any()


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0])
def test_a_scan_with_no_echo_has_no_segment(value):
    assert segments_of(np.full(361, value)).ends().shape == (0, 2)


def test_the_work_is_bounded():
    angles = np.linspace(-3, 3, 20_000)
    zigzag = 20 + abs(np.arange(20_000) % 200 - 100) / 100
    assert len(segments_of(zigzag, angles).centroids) == MAX_SEGMENTS
