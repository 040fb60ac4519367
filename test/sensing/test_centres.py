import cmath
import math

import numpy as np
import pytest

from smlam_ros import Odometry, Pipeline, Pose, Scan, Settings, load_map
from smlam_ros.sensing.detectors.reflectors import ReflectorDetector
from smlam_ros.sensing.observations import Placing

STEP, RADIUS, RAYS = math.radians(0.25), 0.04, 7
ANGLES = STEP * np.arange(-240, 241)
FACTS = {
    "range_stddev": 0.01,
    "bearing_stddev": 0.001,
    "intensity_threshold": 800.0,
    "reflector_diameter": 2 * RADIUS,
    "free_standing": False,
}


def scan_of(centre, shape, normal, random, backing=5.0):
    """Return wide beams on a strip, or on a cylinder just off its backing, a board this wide."""
    rays = np.exp(1j * (ANGLES[:, None] + STEP * np.linspace(-0.5, 0.5, RAYS)))
    foot, facing = centre - normal * (0.05 if shape == "cylinder" else 0), -(rays / normal).real
    ranges = -(foot / normal).real / np.maximum(facing, 1e-3)
    aside = abs(ranges * rays - foot)
    ranges = np.where(aside < backing / 2, ranges, 25.0)
    foil = (aside < RADIUS) * facing**2
    if shape == "cylinder":
        inside = np.maximum(RADIUS**2 - (centre / rays).imag ** 2, 0)
        ranges = np.where(inside > 0, (centre / rays).real - np.sqrt(inside), ranges)
        foil = inside / RADIUS**2
    power = (1 + 100 * foil) / np.where(ranges < 25, 1, 100)
    echoes = (ranges * power).sum(1) / power.sum(1) + random.normal(0, 0.01, len(ANGLES))
    return Scan(0.0, "laser", ANGLES[0], STEP, echoes, 300 * power.mean(1) ** 0.35)


def passing(shape, distance, slant, backing=5.0, **settings):
    """Return the errors along and across the ray, and the last observation, over 20 scans."""
    detector = ReflectorDetector(Settings(**FACTS | settings))
    random, errors = np.random.default_rng(0), []
    for number in range(20):
        base = Pose(0.0, 0.0, 0.0011 * number)
        centre, normal = (cmath.rect(size, -base.yaw) for size in (distance, -1.0))
        scan = scan_of(centre, shape, normal * cmath.rect(1.0, slant), random, backing)
        findings = detector.detect(scan._replace(stamp=number / 8), Placing(np.eye(4), base))
        (seen,) = findings.observations
        errors.append((complex(seen.x, seen.y) - centre) / centre * distance)
    return np.array(errors), seen


@pytest.mark.parametrize("shape", ["cylinder", "flat"])
@pytest.mark.parametrize(("distance", "slant"), [(1.5, 0), (3, 0.8), (8, 0), (8, -0.5), (15, 0.2)])
def test_either_shape_on_a_wall_is_found_to_millimetres_and_between_beams(shape, distance, slant):
    errors, _ = passing(shape, distance, slant)
    assert abs(errors[5:].real.mean()) < 0.007
    assert errors.imag.std() < 0.13 * STEP * distance  # whole beams give 0.2 or more


@pytest.mark.parametrize("shape", ["cylinder", "flat"])
def test_without_a_wall_the_ranges_show_the_shape_from_near(shape):
    errors, _ = passing(shape, 1.5, 0.0, backing=2 * RADIUS)
    assert abs(errors[10:].real.mean()) < 0.004


def test_an_unknown_shape_shows_in_the_variance_and_the_setting_removes_it():
    errors, seen = passing("flat", 15, 0.0, backing=2 * RADIUS)
    assert 0.015 < errors.real.mean() < 2 * math.sqrt(seen.along)
    errors, seen = passing("flat", 15, 0.0, backing=2 * RADIUS, reflector_shape="flat")
    assert abs(errors.real.mean()) < 0.005
    assert math.sqrt(seen.along) <= 0.01


def test_intensities_that_are_no_numbers_do_not_reach_the_centre():
    scan = scan_of(5 + 0j, "flat", -1, np.random.default_rng(0))
    detector = ReflectorDetector(Settings(**FACTS))
    for beam in range(234, 247):
        for level in (math.nan, math.inf, -math.inf):
            levels = scan.intensities.copy()
            levels[beam] = level
            for seen in detector.detect(scan._replace(intensities=levels)).observations:
                assert complex(seen.x, seen.y) == pytest.approx(5, abs=0.07)


@pytest.mark.parametrize(("word", "shape"), [("Tape", "flat"), ("Point", "")])
def test_a_survey_tells_the_shape_that_the_scans_cannot_show(word, shape, tmp_path):
    strips = [cmath.rect(*polar) for polar in ((12, -0.8), (15, -0.3), (10, 0.1), (14, 0.7))]
    rows = "".join(f"{strip.real},{strip.imag},{word}\n" for strip in strips)
    (tmp_path / "survey.csv").write_text("x,y,shape\n" + rows)
    start = {"mode": "localization", "initial_pose": (0, 0, 0), "laser_mount": (0,) * 6}
    pipeline = Pipeline(Settings(**FACTS | start), load_map(tmp_path / "survey.csv"))
    random = np.random.default_rng(0)
    for number in range(25):
        seen = [strip - 0.03 * number for strip in strips]
        scans = [scan_of(at, "flat", -at / abs(at), random, 2 * RADIUS) for at in seen]
        ranges = np.min([scan.ranges for scan in scans], 0)
        levels = np.max([scan.intensities for scan in scans], 0)
        pipeline.add(Odometry(number / 8, Pose(0.03 * number)))
        pipeline.add(scans[0]._replace(stamp=number / 8, ranges=ranges, intensities=levels))
        pipeline.process()
    error = np.mean([abs(pipeline.last.detections - at).min() for at in seen])
    assert (error < 0.015) == bool(shape)
    assert {landmark.shape for landmark in pipeline.snapshot().landmarks} == {shape}
