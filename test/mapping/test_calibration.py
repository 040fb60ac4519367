import numpy as np
import pytest
from support.scenes import feed, sightings

from benchmarks import scale
from benchmarks.scenarios import field
from smlam_ros import Odometry, Pipeline, Pose, Settings, load_map, save_map
from smlam_ros.geometry import pose_at
from smlam_ros.models import motion

POLES = field.scattered(np.random.default_rng(0), 12, 14 + 9j)
ANGLES = np.arange(0, 6 * np.pi, 0.015)
EIGHT = field.poses_along(12 * np.cos(ANGLES) + 6j * np.sin(2 * ANGLES))


def drive(estimator, speed=0.0, turn=0.0, steering=0.0, yaw=0.0, **changes):
    """Drive figures of eight with odometry that needs these corrections."""
    settings = Settings(detector="external", estimator=estimator, **changes)
    pipeline, odometry = Pipeline(settings), Pose()
    turned = [pose.then(Pose(yaw=yaw)) for pose in EIGHT]
    for number, value in enumerate(sightings(POLES, turned)):
        if isinstance(value, Odometry):
            step = EIGHT[max(number // 2 - 1, 0)].step_to(EIGHT[number // 2])
            shift = step.position / (1 + speed)
            odometry = odometry.then(
                pose_at(shift, (step.yaw - steering * shift.real) / (1 + turn))
            )
            value = value._replace(pose=odometry)
        feed(pipeline, [value])
    return pipeline


@pytest.mark.parametrize("estimator", ["gpf", "cekf"])
def test_it_learns_while_driving_holds_still_at_rest_and_is_saved(estimator, tmp_path):
    pipeline = drive(estimator, 0.03, -0.05, 0.005, 0.02)
    found = pipeline.estimator.calibration
    assert [found["speed_scale"], found["turn_scale"]] == pytest.approx([0.03, -0.05], abs=0.005)
    assert found["steering_offset"] == pytest.approx(0.005, abs=0.001)
    # With the scanner on the base's origin, only this difference can be observed.
    assert found["scanner_yaw"] - found["travel_angle"] == pytest.approx(0.02, abs=0.003)

    last, rest = pipeline.inputs.history.raw, EIGHT[-1].then(Pose(yaw=0.02))
    for value in sightings(POLES, [rest] * 200, len(EIGHT) / 10):
        feed(pipeline, [value._replace(pose=last) if isinstance(value, Odometry) else value])
        if value.stamp < len(EIGHT) / 10 + 5:
            settled = pipeline.estimator.calibration
    assert pipeline.estimator.calibration == pytest.approx(settled, abs=1e-4)
    save_map(pipeline.snapshot(), tmp_path / "map.json")
    assert (
        Pipeline(Settings(), load_map(tmp_path / "map.json")).estimator.calibration
        == pipeline.estimator.calibration
    )


def test_it_is_bounded():
    found = drive("gpf", speed=0.3).estimator.calibration
    assert found["speed_scale"] == pytest.approx(0.15, abs=0.01)
    assert (np.abs(list(found.values())) <= motion.LIMITS).all()


def test_heading_noise_on_a_straight_teaches_no_turn_scale():
    random, settings = np.random.default_rng(0), Settings(detector="external", max_range=15)
    path = field.poses_along(np.arange(-150, 150, 0.75) + 0j)
    inputs = field.viewpoints(
        field.scattered(random, 150, 160 + 12j), path, settings, field.Wheels(0.02, 0.005), random
    )
    list(field.cross(pipeline := Pipeline(settings), inputs))
    assert abs(pipeline.estimator.calibration["turn_scale"]) < 0.02


def test_a_pinned_value_stays_at_0_whatever_was_saved(tmp_path):
    pinned = ("speed_scale", "scanner_delay")
    pipeline = drive("cekf", 0.01, -0.05, pinned_calibration=pinned)
    found = pipeline.estimator.calibration
    assert [found[name] for name in pinned] == [0, 0]
    assert found["turn_scale"] == pytest.approx(-0.05, abs=0.01)
    save_map(pipeline.snapshot(), tmp_path / "map.json")
    again = Pipeline(Settings(pinned_calibration="turn_scale"), load_map(tmp_path / "map.json"))
    assert again.estimator.calibration == found | {"turn_scale": 0}


def test_a_delay_counts_only_when_it_stands_out_from_its_noise():
    slight, clear = motion.unproven(np.array([0.0, 0.004]), np.full(2, 0.004**2))[1], 0.02
    assert slight > 0.003
    assert motion.unproven(np.array([0.0, clear]), np.full(2, 0.004**2))[1] < 0.0001


@pytest.mark.long
def test_the_noise_of_slow_odometry_is_not_learnt_as_a_delay():
    pipeline = scale.mapped("gpf", 1_000)[1]
    assert abs(pipeline.estimator.calibration["scanner_delay"]) < 0.01


def test_the_delay_is_not_learnt_at_a_steady_speed():
    pipeline, delays = Pipeline(Settings(detector="external", range_stddev=0.03)), []
    random, path = np.random.default_rng(0), field.poses_along(np.arange(0, 12, 0.1) + 0j)
    for number, pose in enumerate(path):
        poles = POLES + random.normal(0, 0.02, 2 * len(POLES)).view(complex)
        feed(pipeline, sightings(poles, [pose], number / 10))
        delays.append(pipeline.estimator.calibration["scanner_delay"])
    assert max(map(abs, delays)) < 0.005
    assert pipeline.estimator.calibrated()[1][-1, -1] > 0.01**2
