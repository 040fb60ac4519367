import cmath

import numpy as np
import pytest
from support.scenes import feed, scan_of, straight

from smlam_ros import Odometry, Pipeline, Settings, load_map, save_map
from smlam_ros.sensing.detectors.trunks import TrunkDetector

SETTINGS = Settings(detector="trunk", range_stddev=0.03)


def centres(scan):
    found = TrunkDetector(SETTINGS).detect(scan._replace(intensities=np.zeros(0))).observations
    return [complex(one.x, one.y) for one in found]


@pytest.mark.parametrize("diameter", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("distance", [2, 6, 15])
def test_it_measures_to_the_centre(diameter, distance):
    trunk = cmath.rect(distance, 0.4)
    assert centres(scan_of([trunk], diameter, background=28)) == [pytest.approx(trunk, abs=0.08)]


def test_a_trunk_that_is_partly_hidden_is_rejected():
    assert centres(scan_of([10 + 0.6j, 5 + 0j], 0.5)) == [pytest.approx(5, abs=0.05)]
    assert not centres(scan_of([0.1 + 5j], 0.5))  # at the scan's edge


def test_what_is_not_round_or_stands_in_a_thicket_is_rejected():
    flat, slanted, wide = scan_of(), scan_of(), scan_of([8 + 0j], 1.6)
    flat.ranges[165:195] = 3.0
    slanted.ranges[175:180] = np.linspace(6, 7, 5)
    assert [centres(scan) for scan in (flat, slanted, wide, scan_of([6 + 0j, 6 + 0.8j], 0.3))] == [
        []
    ] * 4


def test_each_landmarks_diameter_is_filtered_and_saved(tmp_path):
    trunks, pipeline = {12 + 3j: 0.3, 16 - 4j: 0.7, 20 + 9j: 0.5}, Pipeline(SETTINGS)
    for number, pose in enumerate(straight(120)):
        ranges = np.min([scan_of([pose.from_parent(p)], d).ranges for p, d in trunks.items()], 0)
        scan = scan_of(stamp=number / 10)._replace(frame="base_link", ranges=ranges)
        feed(pipeline, [Odometry(scan.stamp, pose), scan])
        if number == 40:
            early = pipeline.snapshot()
    save_map(pipeline.snapshot(), tmp_path / "map.json")
    for saved in (early, load_map(tmp_path / "map.json")):
        assert len(saved.landmarks) == 3
        for one in saved.landmarks:
            place = min(trunks, key=lambda p, one=one: abs(p - complex(one.x, one.y)))
            assert complex(one.x, one.y) == pytest.approx(place, abs=0.05)
            assert one.diameter.value == pytest.approx(trunks[place], abs=0.03)  # one scan: 0.1 m
