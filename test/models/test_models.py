import numpy as np
import pytest

from smlam_ros import Pose, Settings
from smlam_ros.models import motion
from smlam_ros.models.features import Features, in_map, sighting_errors

POSES = np.array([[1.0, 2.0, 0.7], [1.0, 2.0, 0.7]])
SEEN = Features(np.array([4 - 1j, 3 + 2j]), np.array([0.0, 1.2]), np.array([False, True]))


def test_a_wall_binds_only_its_offset_and_its_angle():
    along = SEEN._replace(places=SEEN.places + 5 * np.exp(1.2j))
    errors = sighting_errors(POSES, in_map(POSES, SEEN), along)[0]
    assert (np.hypot(*errors[0]), *errors[1]) == pytest.approx((5, 0, 0), abs=1e-12)


@pytest.mark.parametrize("entry", range(5))
def test_the_jacobians_of_a_point_and_of_a_wall_are_those_of_their_errors(entry):
    mapped, nudge = in_map(POSES + 0.1, SEEN), 1e-6 * np.eye(5)[entry]
    errors, jacobians = sighting_errors(POSES, mapped, SEEN)
    moved = mapped.changed(np.full(2, complex(*nudge[3:])))
    change = sighting_errors(POSES + nudge[:3], moved, SEEN)[0] - errors
    assert change / 1e-6 == pytest.approx(jacobians[:, :, entry], abs=1e-4)


@pytest.mark.parametrize("entry", range(6))
def test_the_jacobian_of_a_step_is_that_of_its_error(entry):
    ends, nudge = np.array([[1.0, 2.0, 0.7, 1.4, 2.6, 1.1]]), 1e-6 * np.eye(6)[entry]
    step = np.array([[0.6, 0.1, 0.3]])
    errors, jacobian = motion.step_errors(*np.hsplit(ends, 2), step)
    change = motion.step_errors(*np.hsplit(ends + nudge, 2), step)[0] - errors
    assert change[0] / 1e-6 == pytest.approx(jacobian[0, :, entry], abs=1e-4)


def test_chained_steps_have_the_calibrations_jacobian():
    values, steps = 1e-5 * np.arange(1.0, 8.0), [Pose(0.1, 0.0, 0.05 * n) for n in range(8)]
    chain, corrected = motion.Step(), Pose()
    for step in steps:
        chain = chain.then(motion.wheel_step(step, Settings()))
        corrected = corrected.then(motion.corrected(step, values))
    assert chain.corrected(values) == pytest.approx(corrected, abs=1e-8)
