"""The simulated vehicles under command, and the hall."""

import math

import numpy as np
import pytest

from smlam_ros import Pose
from smlam_ros.homing.body import STOP, Command
from smlam_ros.simulation.cycab import Cycab
from smlam_ros.simulation.hall import Rover, hall


def hold(vehicle, command, ticks):
    """Return the true step made under a command."""
    start = vehicle.pose
    for _ in range(ticks):
        vehicle.command(command)
        vehicle.tick()
    return start.step_to(vehicle.pose)


def test_the_rover_turns_on_the_spot_and_the_cycab_cannot():
    assert hold(Rover(0), Command(0, 1), 40) == pytest.approx(Pose(0, 0, 0.85), abs=0.02)
    assert hold(Cycab(0), Command(0, 1), 40) == pytest.approx(Pose())


def test_the_cycab_keeps_to_its_turning_radius_backwards_too():
    cycab = Cycab(0)
    hold(cycab, Command(-1, 5), 60)
    step = hold(cycab, Command(-1, 5), 40)
    assert step.x < 0
    assert step.yaw == pytest.approx(math.tan(0.55) / 1.2)


@pytest.mark.parametrize("kind", [Rover, Cycab])
@pytest.mark.parametrize("last", [Command(0.5), Command(math.nan)])
def test_it_brakes_when_the_commands_end(kind, last):
    vehicle = kind(0)
    assert hold(vehicle, Command(0.5), 40).x > 0.3
    vehicle.command(last)
    assert list(vehicle.drive(1.5))[-1].truth == vehicle.pose


def test_driving_into_a_wall_is_a_collision():
    rover = Rover(0, people=0)
    rover.pose = Pose(9.0)
    assert rover.gap() == pytest.approx(1 - 0.26, abs=1e-3)
    hold(rover, Command(0.5), 75)
    assert rover.gap() < 0


@pytest.mark.parametrize(
    ("face", "gap"),
    [((2 - 5j, 2 + 5j), 0.5), ((0.55 + 0.7j, 0.55 + 3j), 0.1), ((1.2 - 5j, 1.3 + 5j), None)],
)
def test_the_gap_is_to_the_world_as_it_is_now(face, gap):
    cycab = Cycab(0)
    assert cycab.gap() > 0.6
    cycab.world = cycab.world._replace(faces=cycab.pose.to_parent(np.array([face])))
    assert cycab.gap() == pytest.approx(gap) if gap else cycab.gap() < 0


def test_people_pass_close_and_hide_the_walls_but_spare_a_vehicle_that_stands():
    rover, alone = Rover(0), Rover(0, people=0)
    rover.pose = alone.pose = Pose()
    rover.command(STOP)
    alone.command(STOP)
    walls, gaps, hidden = alone.tick().scan.ranges, [], []
    for tick in rover.drive(40):
        if tick.scan:
            assert not tick.scan.intensities.any()
            gaps.append(rover.gap())
            hidden.append(np.mean(tick.scan.ranges < walls - 0.1))
    assert 0.3 < min(gaps) < 0.5
    assert np.mean(hidden) > 0.05


def test_the_hall_has_its_size_and_its_pillars():
    faces = hall(0).faces
    assert (np.ptp(faces.real), np.ptp(faces.imag)) == (20, 15)
    assert abs(np.diff(faces[4:])).ravel() == pytest.approx([1] * 32, abs=0.1)


def test_the_command_writes_the_hall_with_its_walls(tmp_path):
    pytest.importorskip("rosbags")
    from smlam_ros.cli import main

    assert main(["simulate", "--world", "hall", "--duration", "2", "--out", str(tmp_path)]) == 0
    assert np.loadtxt(tmp_path / "truth_walls.csv", delimiter=",", skiprows=1).shape == (36, 4)
