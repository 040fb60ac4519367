"""A saved grid as a witness of the pose. Scenery changes, and poles do not."""

import numpy as np
import pytest
from support.floor import outline, scan_among
from support.scenes import feed, scan_of, straight

from benchmarks.scenarios import trial
from smlam_ros import Odometry, Pipeline, Settings, State, Transform
from smlam_ros.map.occupancy import OCCUPIED, Grid

HALF = np.array([2 + 3j, 5 - 1.5j, 6 + 4j, 1 - 5j, 8 + 1.5j])
FENCE = outline(-12 - 9j, 14 - 9j, 14 + 9j, -12 + 9j)
ANGLES = np.radians(np.arange(-180, 180, 0.5))


def grid_of(walls):
    cells = np.zeros((400, 400), np.int8)
    for start, end in walls:
        places = (np.linspace(start, end, 600) + 20 + 20j) / 0.1
        cells[places.imag.astype(int), places.real.astype(int)] = OCCUPIED
    return Grid(cells, 0.1, -20 - 20j)


def states(poles, mapped_walls, walls, initial_pose=(0, 0, 0)):
    """Drive along the x axis among the poles and the `walls`."""
    settings = Settings(mode="localization", initial_pose=initial_pose, range_stddev=0.02)
    pipeline = Pipeline(settings, trial.survey(poles)._replace(grid=grid_of(mapped_walls)))
    random, steps = np.random.default_rng(0), []
    pipeline.add(Transform(0.0, "base_link", "laser", (0, 0, 0), (0, 0, 0, 1)))
    for number, pose in enumerate(straight(50, 0.1)):
        behind = scan_among(walls, pose, random, angles=ANGLES).ranges
        scan = scan_of(pose.from_parent(poles), angles=ANGLES, stamp=number / 10)
        scan = scan._replace(ranges=np.minimum(scan.ranges, behind))
        steps += feed(pipeline, [Odometry(number / 10, pose), scan])
    return [step.estimate for step in steps]


def test_cars_that_have_arrived_are_no_evidence_against_the_pose():
    rows = outline(-9 - 6j, 10 - 6j, 10 + 6j, -9 + 6j)
    assert {one.state for one in states(HALF, FENCE, rows)[5:]} == {State.TRACKING}


def test_cars_that_have_left_do_not_overrule_poles_that_have_proven_the_pose():
    rows = outline(-9 - 6j, 10 - 6j, 10 + 6j, -9 + 6j)
    found = states(HALF, rows, FENCE)
    assert {one.state for one in found[5:]} == {State.TRACKING}
    assert found[-1].quality < 0.8


@pytest.mark.parametrize("heading", [0.0, np.pi])
def test_beams_through_the_grid_refute_a_given_pose_that_symmetric_poles_cannot(heading):
    walls = outline(-9 - 6j, 19 - 6j, 19 + 17j, -9 + 17j)
    found = states(np.append(HALF, -HALF), walls, walls, (0, 0, heading))
    assert (State.TRACKING in {one.state for one in found}) == (heading == 0)
