"""The geometry under the pilot."""

import math

import numpy as np
import pytest

from smlam_ros import Pose, Scan, SmlamError
from smlam_ros.homing.body import Body
from smlam_ros.homing.manoeuvre import connections, traced
from smlam_ros.homing.settings import HomingSettings
from smlam_ros.homing.space import FREE, OCCUPIED, UNKNOWN, Sight
from smlam_ros.homing.ties import Anchors, Tied


@pytest.mark.parametrize(
    "body", [Body(1.5, 0.4, 1.2), Body(0.3, 0.3, 0.6, 0.3), Body(1, 0, 1, 0.2)]
)
def test_the_outline_lies_on_the_body(body):
    assert body.distance(body.outline()) == pytest.approx(0, abs=0.003)
    points = np.array([body.front + 1, -body.rear - 2])
    assert body.distance(points) == pytest.approx([1, 2])


def test_every_connection_ends_on_its_target():
    for start, end in np.random.default_rng(0).uniform(-3, 3, (20, 2, 3)).tolist():
        ways = list(connections(Pose(*start), Pose(*end), 2.0))
        assert len(ways) >= 4
        for way in ways:
            reached = traced(Pose(*start), way).pose(-1)
            assert Pose(*end).step_to(reached) == pytest.approx(Pose(), abs=0.01)


@pytest.mark.parametrize(
    ("reading", "verdicts"),
    [
        (3.0, [FREE, OCCUPIED, UNKNOWN]),
        (math.inf, [FREE] * 3),
        (8.0, [FREE] * 3),  # range_max
        (-math.inf, [UNKNOWN] * 3),
        (math.nan, [UNKNOWN] * 3),
        (0.0, [UNKNOWN] * 3),
        (0.1, [UNKNOWN] * 3),  # below range_min
    ],
)
def test_what_a_reading_says_of_the_space_along_it(reading, verdicts):
    scan = Scan(0.0, "laser", -1.0, 0.02, np.full(101, reading), np.zeros(0), 0.0, 0.2, 8.0)
    sight = Sight(scan, np.eye(4), Pose(), Body(0.01, 0.1, 0.1), 0.0)
    assert sight.fan.verdicts(np.array([1, 3, 5, 9, -1])).tolist() == [*verdicts, UNKNOWN, UNKNOWN]
    assert (sight.fan.verdicts(np.array([0.05])) == FREE) == (reading > 1)
    assert len(sight.echoes) == (101 if reading in (3.0, -math.inf) else 0)


def test_a_pose_outlives_its_anchors():
    anchors = Anchors()
    anchors.update({1: 0j, 2: 5j}, [1, 2])
    tied = Tied(Pose(1, 1), anchors)
    for places, x in [({1: 1, 2: 1 + 5j}, 2), ({3: 7, 4: 9j}, 2), ({3: 8, 4: 1 + 9j}, 3)]:
        anchors.update(places, [])
        assert tied.now() == pytest.approx(Pose(x, 1))


def test_an_impossible_body_is_refused():
    with pytest.raises(SmlamError, match="corner_radius"):
        HomingSettings(corner_radius=1.0)
