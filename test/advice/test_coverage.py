import math
import tracemalloc

import numpy as np
import pytest

from smlam_ros import Settings
from smlam_ros.advice.coverage import best_addition, coverage, lookalikes
from smlam_ros.map.occupancy import OCCUPIED, Grid

GROUP = np.array([0, 7 + 1j, 3 + 9j, 12 + 6.5j])


def test_accuracy_is_known_among_poles_and_absent_far_away():
    ring = 10 * np.exp(1j * np.arange(8) * math.tau / 8)
    settings = Settings(bearing_stddev=0.2)  # so that ranges alone count: sigma * sqrt(4 / n)
    found = coverage(ring, np.array([0, 100j]), settings, math.tau)
    assert found.poles.tolist() == [8, 0]
    assert found.stddev.tolist() == [pytest.approx(0.065 * math.sqrt(4 / 8), rel=0.01), math.inf]


def test_a_scanner_that_can_face_away_from_all_poles_has_none():
    assert coverage(GROUP, np.array([-5 + 0j]), Settings(), math.pi).poles.tolist() == [0]


def test_a_large_site_costs_little_memory_for_each_pole(monkeypatch):
    monkeypatch.setattr("smlam_ros.advice.coverage._MOST_LOOKALIKES", 50)
    poles = (8 * np.arange(70)[:, None] + 8j * np.arange(70)).ravel()
    grid = Grid(np.zeros((60, 60), np.int8), 10.0, 0j)
    tracemalloc.start()
    try:
        assert lookalikes(poles, Settings())
        assert coverage(poles, np.array([99 + 99j]), Settings(), math.tau, grid).poles[0] > 3
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 7_000 * len(poles)


def test_a_repeated_group_is_listed_and_its_mirror_image_is_not():
    (found,) = lookalikes(np.append(GROUP, GROUP * 1j + 100), Settings())
    assert {found.first, found.second} == {(0, 1, 2, 3), (4, 5, 6, 7)}
    assert abs(found.turn) == pytest.approx(math.pi / 2)
    assert not lookalikes(np.append(GROUP, GROUP.conj() + 100), Settings())


def test_a_rack_hides_the_poles_behind_it_but_not_those_on_it():
    cells = np.zeros((100, 200), np.int8)
    cells[40:60] = OCCUPIED  # from y = 4 to 6
    poles, places = np.array([5 + 3.95j, 12 + 3.95j, 9 + 6.05j]), np.array([9 + 1j, 9 + 9j])
    assert coverage(poles, places, Settings(), math.tau).poles.tolist() == [3, 3]
    assert coverage(poles, places, Settings(), math.tau, Grid(cells, 0.1, 0j)).poles.tolist() == [
        2,
        1,
    ]


def test_one_more_pole_goes_among_the_lookalikes():
    poles = np.concatenate([GROUP, GROUP * 1j + 100, GROUP.conj() + 200])
    groups, places = lookalikes(poles, Settings()), np.array([50, 206 - 4j, 7.1 + 1j, 6 + 4j])
    assert best_addition(poles, groups, places) == (6 + 4j, 1)
    assert best_addition(poles, groups, places[:3]) is None
