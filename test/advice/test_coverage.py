import math

import numpy as np
import pytest

from smlam_ros import Settings
from smlam_ros.advice.coverage import coverage, lookalikes

GROUP = np.array([0, 7 + 1j, 3 + 9j, 12 + 6.5j])


def test_accuracy_is_known_among_poles_and_absent_far_away():
    ring = 10 * np.exp(1j * np.arange(8) * math.tau / 8)
    settings = Settings(bearing_stddev=0.2)  # so that ranges alone count: sigma * sqrt(4 / n)
    found = coverage(ring, np.array([0, 100j]), settings, math.tau)
    assert found.poles.tolist() == [8, 0]
    assert found.stddev.tolist() == [pytest.approx(0.065 * math.sqrt(4 / 8), rel=0.01), math.inf]


def test_a_scanner_that_can_face_away_from_all_poles_has_none():
    assert coverage(GROUP, np.array([-5 + 0j]), Settings(), math.pi).poles.tolist() == [0]


def test_a_repeated_group_is_listed_and_its_mirror_image_is_not():
    (found,) = lookalikes(np.append(GROUP, GROUP * 1j + 100), Settings())
    assert {found.first, found.second} == {(0, 1, 2, 3), (4, 5, 6, 7)}
    assert abs(found.turn) == pytest.approx(math.pi / 2)
    assert not lookalikes(np.append(GROUP, GROUP.conj() + 100), Settings())
