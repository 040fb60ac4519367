import math

import numpy as np
import pytest
from support.scenes import scan_of, ticks

from smlam_ros.advice.brightness import Echoes


def scans_with(levels, diameter=0.15, background=12, bloom=0.0):
    """`levels` gives the poles' and the walls' intensities from a generator and the ranges."""
    random, scans = np.random.default_rng(0), []
    for step in range(120):
        pole = 10 - step / 14 + 1j
        width = diameter + bloom * abs(pole)
        scan = scan_of([pole], width, background, np.linspace(-1.5, 1.5, 721))
        scans.append(
            scan._replace(intensities=np.where(scan.intensities, *levels(random, scan.ranges)))
        )
    return scans


def echoes_of(scans):
    return Echoes(scans, 0.1, 30.0)


def test_poles_that_fade_into_the_walls_need_no_empty_gap():
    scans = scans_with(
        lambda random, r: (random.uniform(400, 1700, 721), random.uniform(350, 750, 721))
    )
    found = echoes_of(scans).threshold()
    assert 750 < found.level < 1100
    assert found.falloff == 0


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_rain_is_not_taken_for_reflectors(share):
    random, scans = np.random.default_rng(1), scans_with(lambda random, r: (1500.0, 400.0))
    for scan in scans:
        wet = random.random(721) < share
        scan.ranges[wet], scan.intensities[wet] = random.uniform(0.3, 3, wet.sum()), 100.0
    assert 400 < echoes_of(scans).threshold().level < 1500


def test_number_plates_are_not_broken_up_to_pass_for_poles():
    echoes = echoes_of([tick.scan for tick in ticks(0, 60) if tick.scan][::4])
    level, falloff, _ = echoes.threshold()
    assert level < 4
    assert echoes.diameter(level, falloff) == pytest.approx(0.15, abs=0.02)


def test_surfaces_that_nearly_saturate():
    scans = scans_with(lambda random, r: (255, np.where(np.arange(721) < 180, 254, 120)))
    assert 254 <= echoes_of(scans).threshold().level < 255


def test_the_threshold_falls_with_the_range_if_near_walls_outshine_far_poles():
    scans = scans_with(lambda random, r: (2400 / r, 1000 / r))
    for scan in scans:
        scan.ranges[:200], scan.intensities[:200] = 1.1, 1000 / 1.1
    echoes = echoes_of(scans)
    level, falloff, _ = echoes.threshold()
    assert len(echoes.spots(level, falloff).first) == len(scans)


@pytest.mark.parametrize("scatter", [0, 40])
def test_bare_walls_have_no_threshold(scatter):
    echoes = echoes_of(scans_with(lambda random, r: [random.normal(400, scatter, 721)] * 2))
    assert echoes.threshold() is None
    assert "no small spots" in echoes.why_none()


def test_the_beams_width_is_taken_off_the_diameter():
    scans = scans_with(lambda random, r: (1500, 400), diameter=0.08, bloom=0.008)
    assert echoes_of(scans).diameter(900, 0) == pytest.approx(0.08, abs=0.006)


def test_strips_at_a_slant_do_not_make_the_cylinders_thinner():
    scans = scans_with(lambda random, r: (1500, 400), diameter=0.12)
    for scan in scans:
        for first in (40, 140):
            scan.ranges[first - 20 : first + 20], scan.intensities[first : first + 3] = 2.0, 1500
    assert echoes_of(scans).diameter(900, 0) == pytest.approx(0.12, abs=0.01)


def test_a_filter_that_removes_the_reflectors_is_named():
    scans = scans_with(lambda random, r: (1500, 400))
    assert not echoes_of(scans).filter_fault()
    for scan in scans:
        scan.ranges[np.convolve(scan.intensities > 900, np.ones(9), "same") > 0] = math.nan
    assert "a filter removes" in echoes_of(scans).filter_fault()


def test_strips_on_posts_do_not_narrow_the_cylinders():
    random, scans = np.random.default_rng(0), []
    for step in range(120):
        width = 0.08 if step % 5 < 2 else random.uniform(0.02, 0.065)
        scans.append(scan_of([6 - step / 30 + 1j], width, 12, np.linspace(-1.5, 1.5, 1441)))
    assert echoes_of(scans).diameter(0.0, 0.0) == pytest.approx(0.08, abs=0.004)
