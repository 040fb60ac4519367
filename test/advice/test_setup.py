"""Drives with a known fault of the set-up, in a bare room or past a camera's few landmarks."""

import numpy as np
import pytest

from smlam_ros import Detections, Odometry, Pose, Scan, Transform
from smlam_ros.advice.beams import body_reach
from smlam_ros.advice.drive import Drive
from smlam_ros.advice.proposal import Proposal
from smlam_ros.advice.setup import set_up
from smlam_ros.advice.trial import heading_noise
from smlam_ros.advice.verdict import judge

TICK, MOUNT = 0.01, 0.3
WEAVE = [(1, 0.6, 0), (1.3, 0.5, 0.9), (0.8, 0.7, 0), (0.9, 0.3, -0.7), (1.7, 0.4, 1.0)] * 3
ROOM = -4 - 3j, 5 + 6j
CORRECTIONS = (
    *("scan_", "beams_", "sweep_", "range_is_depth"),
    *("odometry_distance_scale", "odometry_turn_scale"),
)


class Vehicle:
    def __init__(self, legs=WEAVE, mount=MOUNT):
        """A leg is seconds, speed and turn rate. TF says that the mount is at MOUNT."""
        self.random, self.mount = np.random.default_rng(1), mount
        steps = np.concatenate([np.tile(leg[1:], (round(leg[0] / TICK), 1)) for leg in legs])
        self.rates = [np.convolve(part, np.ones(30) / 30, "same") for part in steps.T]
        self.times = TICK * np.arange(len(steps))
        self.path = self.reckoned(*self.rates)

    def reckoned(self, speeds, turns):
        yaws = TICK * np.cumsum(turns)
        return TICK * np.cumsum(speeds * np.exp(1j * yaws)), yaws

    def sensor(self, times):
        places, yaws = (np.interp(times, self.times, part) for part in self.path)
        return places + self.mount * np.exp(1j * yaws), yaws

    def scans(self, yaw=0.0, sign=1, clockwise=False):
        angles, tick = np.radians(np.arange(-180, 180)), 0.18 / 360
        for stamp in self.times[:-20:20]:
            origins, yaws = self.sensor(stamp + tick * np.arange(360)[:: -1 if clockwise else 1])
            rays = np.exp(1j * (yaws + yaw + angles + 1e-9))
            across = [
                (np.where(part(rays) > 0, part(ROOM[1]), part(ROOM[0])) - part(origins))
                / part(rays)
                for part in (np.real, np.imag)
            ]
            ranges = np.minimum(*across) + self.random.normal(0, 0.01, 360)
            step = sign * np.radians(1)
            yield Scan(stamp, "laser", sign * angles[0], step, ranges, np.zeros(0), tick)

    def detections(self, depths=False):
        """Yield what a camera with a view of 60° sees: mostly one landmark."""
        landmarks = 0.5 + 1j + 4 * np.exp(1j * np.array([0, 0.8, 1.5, 2.5, 3.2, 4.1, 5.2]))
        for stamp in self.times[::10]:
            origin, yaw = self.sensor(stamp)
            seen = (landmarks - origin) * np.exp(-1j * yaw)
            seen = seen[abs(np.angle(seen)) < 0.52]
            ranges = (seen.real if depths else abs(seen)) + self.random.normal(0, 0.05, len(seen))
            bearings = np.angle(seen) + self.random.normal(0, 0.01, len(seen))
            points = np.c_[ranges * np.cos(bearings), ranges * np.sin(bearings), 0 * ranges]
            yield Detections(stamp, "laser", points)

    def drive(self, sweeps, late=0.0, scales=(1.0, 1.0), gyro_bias=0.0):
        noise = 1 + 0.1 * self.random.standard_normal((2, len(self.times)))
        places, yaws = self.reckoned(*(np.array(scales)[:, None] * self.rates * noise))
        yaws = yaws + gyro_bias * self.times
        readings = zip(self.times[::3].tolist(), places[::3], yaws[::3], strict=True)
        inputs = [Odometry(stamp, Pose(p.real, p.imag, yaw)) for stamp, p, yaw in readings]
        inputs += [sweep._replace(stamp=float(sweep.stamp) + late) for sweep in sweeps]
        drive = Drive(Proposal({}).settings())
        drive.add(Transform(0.0, "base_link", "laser", (MOUNT, 0, 0), (0, 0, 0, 1)))
        for value in sorted(inputs, key=lambda value: value.stamp):
            drive.add(value)
        return drive


def setup_of(drive, **pinned):
    return set_up(drive, Proposal(pinned), lambda stage: lambda: None)


def corrections_of(setup):
    defaults = Proposal({}).settings().values()
    return {
        name: value
        for name, value in setup.trial.settings.values().items()
        if name.startswith(CORRECTIONS) and value != defaults[name]
    }


@pytest.mark.long
@pytest.mark.parametrize(
    ("scanner", "wheels", "expected"),
    [
        ({}, {}, {}),
        ({"clockwise": True}, {}, {"beams_reversed": True}),
        ({"sign": -1}, {"late": 0.7}, {"scan_mirrored": True, "scan_time_offset": -0.7}),
        ({"yaw": 1.6}, {"scales": (1, 0.7)}, {"scan_yaw_offset": 1.6, "odometry_turn_scale": 1.43}),
        ({}, {"scales": (-2, 1)}, {"odometry_distance_scale": -0.5}),
    ],
)
def test_a_fault_is_found_among_bare_walls(scanner, wheels, expected):
    vehicle = Vehicle()
    setup = setup_of(vehicle.drive(vehicle.scans(**scanner), **wheels))
    assert corrections_of(setup) == pytest.approx(expected, abs=0.03)
    assert len(setup.faults) == len(expected)
    assert setup.trial.settings.detector == "wall"
    assert setup.trial.run.tracking > 0.8


@pytest.mark.long
@pytest.mark.parametrize("shift", [0.8, -0.5 + 0.4j])
def test_the_place_of_the_mount_is_found_from_the_turns(shift):
    vehicle = Vehicle(mount=MOUNT + shift)
    setup = setup_of(vehicle.drive(vehicle.scans()))
    expected = {"scan_x_offset": shift.real, "scan_y_offset": shift.imag}
    assert corrections_of(setup) == pytest.approx(
        {k: v for k, v in expected.items() if v}, abs=0.04
    )
    assert "than its mount says" in setup.faults[0]
    assert not setup.trial.pipeline.tally.causes


@pytest.mark.long
@pytest.mark.parametrize("clockwise", [False, True])
def test_the_time_of_a_sweep_is_found_if_the_scans_do_not_state_it(clockwise):
    vehicle = Vehicle()
    scans = (scan._replace(time_increment=0.0) for scan in vehicle.scans(clockwise=clockwise))
    found = corrections_of(setup_of(vehicle.drive(scans)))
    assert found["sweep_time"] == pytest.approx(0.18, rel=0.2)
    assert found.get("beams_reversed", False) == clockwise
    assert found.get("scan_time_offset", 0.0) == pytest.approx(0.0, abs=0.02)


def test_a_camera_shows_the_offset_and_its_own_noise():
    vehicle = Vehicle(2 * WEAVE)
    setup = setup_of(vehicle.drive(vehicle.detections(), late=0.25))
    assert corrections_of(setup) == pytest.approx({"scan_time_offset": -0.25}, abs=0.03)
    assert setup.trial.settings.range_stddev == pytest.approx(0.05, rel=0.5)
    assert setup.trial.settings.bearing_stddev == pytest.approx(0.012, rel=0.5)


def test_a_camera_that_gives_depths_for_ranges_is_put_right():
    vehicle = Vehicle(2 * WEAVE)
    setup = setup_of(vehicle.drive(vehicle.detections(depths=True)))
    assert corrections_of(setup) == {"range_is_depth": True}
    assert "depth along the camera's axis" in setup.faults[0]
    assert setup.trial.settings.range_stddev == pytest.approx(0.05, rel=0.5)
    assert not setup.trial.settings.range_ratio_stddev


def test_poor_wheels_that_are_always_turning_are_not_taken_to_keep_straight():
    random = np.random.default_rng(0)
    distances, turns = random.uniform(0.5, 1.0, 80), random.uniform(1.0, 1.1, 80)
    errors = random.normal(0, np.sqrt(0.05**2 * distances + 0.13**2 * turns))
    assert heading_noise(distances, turns, errors) == pytest.approx([0.05, 0.13], rel=0.3)


def test_with_the_mirror_ruled_out_the_turn_has_the_wrong_sign():
    vehicle = Vehicle()
    setup = setup_of(vehicle.drive(vehicle.scans(), scales=(1, -1)), scan_mirrored=False)
    assert corrections_of(setup) == pytest.approx({"odometry_turn_scale": -1}, abs=0.03)


def test_a_gyro_that_drifts_at_rest_is_no_turn_scale():
    vehicle = Vehicle([*WEAVE[:5], (60, 0, 0)])
    drive = vehicle.drive(vehicle.scans(), gyro_bias=0.02)
    assert corrections_of(setup_of(drive, detector="trunk")) == {}


def test_a_steady_straight_drive_tells_no_timing():
    vehicle = Vehicle([(8, 0.4, 0)])
    setup = setup_of(vehicle.drive(vehicle.scans()))
    assert corrections_of(setup) == {}
    assert any("too few clear turns" in note for note in setup.notes)


def test_a_wall_that_is_followed_is_not_the_body():
    vehicle = Vehicle([(20, 0.1, 0), (3, 0.1, 0.8)])
    scans = list(vehicle.scans())
    for scan in scans[:100]:
        scan.ranges[80:100] = 0.85
    assert body_reach(vehicle.drive(scans)) == 0
    for scan in scans:
        scan.ranges[:10] = 0.4
    assert body_reach(vehicle.drive(scans)) == pytest.approx(0.4)


def test_frozen_odometry_is_not_taken_for_a_standstill():
    vehicle = Vehicle([(12, 0, 0), (5, 0.8, 0.2)])
    drive = vehicle.drive(vehicle.scans(), scales=(0, 0))
    problems = judge(drive, setup_of(drive, detector="wall"), []).problems
    assert "frozen" in problems[0]
    assert "stood still" not in problems[-1]
