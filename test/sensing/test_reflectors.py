import cmath
import math

import numpy as np
import pytest
from support.scenes import scan_of

from smlam_ros import Pose, Settings
from smlam_ros.sensing.detectors.reflectors import ReflectorDetector
from smlam_ros.sensing.observations import in_base_frame


def centres(scan, **settings):
    return [
        complex(one.x, one.y)
        for one in ReflectorDetector(Settings(**settings)).detect(scan).observations
    ]


@pytest.mark.parametrize("distance", [0.6, 2, 5, 12])
def test_it_finds_the_centre_and_not_the_surface(distance):
    for bearing in np.linspace(-1.2, 1.2, 25):
        (found,) = centres(scan_of([cmath.rect(distance, bearing)], background=20))
        assert abs(found) == pytest.approx(distance, abs=0.04)
        assert cmath.phase(found) == pytest.approx(bearing, abs=0.005)


def test_the_covariance_lies_along_the_ray():
    found = ReflectorDetector(Settings()).detect(scan_of([5 + 5j])).observations
    strengths, axes = np.linalg.eigh(in_base_frame(found, np.eye(4), Pose()).covariance)
    assert math.sqrt(strengths[0]) == pytest.approx(0.003 * abs(5 + 5j), rel=0.02)
    assert abs(axes[:, 1] @ [1, 1]) == pytest.approx(math.sqrt(2), abs=0.001)


def test_a_plate_and_a_lamp_are_rejected():
    plate, lamp = scan_of(), scan_of()
    plate.ranges[174:186], plate.intensities[174:186] = 5, 5
    lamp.ranges[160:200], lamp.intensities[170:173] = 5, 5
    assert not centres(plate, free_standing=False)
    assert not centres(lamp)
    assert len(centres(lamp, free_standing=False)) == 1


def test_a_grazing_beam_neither_moves_the_centre_nor_makes_a_second():
    scan = scan_of([4 + 0j], background=9)
    edge = np.flatnonzero(scan.intensities)[-1] + 1
    scan.ranges[edge], scan.intensities[edge] = 6.2, 2
    assert centres(scan) == [pytest.approx(4, abs=0.02)]


def test_dark_beams_within_a_reflector_do_not_split_it():
    scan = scan_of([1.5 + 0j])
    scan.intensities[178:182] = 0
    assert centres(scan) == [pytest.approx(1.5, abs=0.02)]


def test_a_pole_across_the_seam_of_a_full_turn_is_one():
    scan = scan_of([-3 + 0j, 2j], angles=np.linspace(-math.pi, math.pi, 720, endpoint=False))
    assert sorted(centres(scan), key=abs) == pytest.approx([2j, -3], abs=0.02)


def test_a_pole_across_the_seam_has_the_mean_time_of_its_beams():
    angles, tick = np.radians(np.arange(-179.75, 180, 0.5)), 0.2 / 720
    first, last = (scan_of([-3 - gone + 0j], angles=angles) for gone in (0.0, 0.2))
    ranges = np.where(angles < 0, first.ranges, last.ranges)
    scan = first._replace(ranges=ranges, intensities=5.0 * (ranges < 9), time_increment=tick)
    found = ReflectorDetector(Settings()).detect(scan).observations
    assert in_base_frame(found, np.eye(4), Pose(1.0)).points == pytest.approx([-3], abs=0.03)


def test_echoes_of_the_vehicle_itself_are_ignored():
    assert not centres(scan_of([0.8 + 0j]), min_range=1.0)


def test_detections_are_moved_to_the_scans_stamp():
    found = ReflectorDetector(Settings()).detect(
        scan_of([5 + 0j])._replace(time_increment=0.1 / 360)
    )
    (point,) = in_base_frame(found.observations, np.eye(4), Pose(4.0, 0.0, 1.0)).points
    assert point == pytest.approx(cmath.rect(5, 0.05) + 0.2, abs=0.02)


def test_the_threshold_may_fall_with_the_range():
    scan = scan_of([2 + 0j, 8 + 4j], background=20)
    scan.ranges[20:60] = 1.5  # a near wall, brighter than the far pole
    levels = np.where(scan.intensities > 0, 2400, 1100) / np.sqrt(scan.ranges)
    scan = scan._replace(intensities=levels)
    assert len(centres(scan, intensity_threshold=1000)) == 1
    found = centres(scan, intensity_threshold=1600, intensity_falloff=0.5)
    assert found == pytest.approx([2, 8 + 4j], abs=0.05)


def test_a_filter_that_removes_the_reflectors_is_named():
    scan, detector = scan_of([5 + 0j], background=20), ReflectorDetector(Settings())
    scan.ranges[160:200] = math.nan
    assert "a filter removes" in [detector.detect(scan) for _ in range(50)][-1].trouble


def test_a_pole_beside_something_too_near_may_be_half_hidden():
    scan = scan_of([5 + 0j])
    scan.ranges[181:200] = -math.inf
    assert not centres(scan)
