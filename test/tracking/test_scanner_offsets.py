"""A vehicle with two scanners, of which one is not as TF and its stamps say."""

import math

import pytest
from support.bags import write_bag
from support.rigs import FIELD, HALL, POLES, Mounted, inputs_along, weave
from support.scenes import feed, points_of

from smlam_ros import Pipeline, Pose, Settings, SmlamError
from smlam_ros.cli import main
from smlam_ros.files.parameters import load_settings

FRONT = Mounted("front", Pose(0.5, 0.3, math.pi / 4))
REAR = Mounted("rear", Pose(-0.5, -0.3, -3 * math.pi / 4))
KNOCK = math.radians(2)
PATH = weave(20)


def driven(scanners, world=HALL, **settings):
    pipeline = Pipeline(Settings(range_stddev=0.015, **settings))
    feed(pipeline, inputs_along(PATH, world, scanners))
    offsets = pipeline.scanners.offsets(pipeline.estimator.map.calibration)
    return pipeline, offsets, pipeline.tally.recent().get("scanners", "")


def test_sound_scanners_are_left_alone():
    assert driven([FRONT, REAR])[1:] == ({}, "")


@pytest.mark.parametrize("world", [HALL, FIELD], ids=["hall", "poles alone"])
@pytest.mark.parametrize("knocked_at", [0.0, 6.0])
def test_a_knocked_scanner_is_named_and_maps_nothing_twice(world, knocked_at):
    pipeline, offsets, warning = driven(
        [FRONT, REAR._replace(knock=KNOCK, knocked_at=knocked_at)], world
    )
    assert offsets["rear"][0] == pytest.approx(KNOCK, abs=0.003)
    assert warning.startswith("the scanner rear has moved: its yaw is +")
    places = points_of(pipeline.snapshot())
    assert len(places) <= len(POLES)
    assert abs(places[:, None] - POLES).min(1).max() < 0.08


def test_the_first_scanner_may_be_the_one():
    pipeline, offsets, warning = driven([FRONT._replace(knock=-KNOCK), REAR])
    assert pipeline.tally.matching["overruled_wheels"] < 5
    assert (offsets["front"][0], offsets["rear"][0]) == pytest.approx((-KNOCK, 0), abs=0.003)
    assert warning.startswith("the scanner front has moved: its yaw is -")


def test_without_wheels_neither_is_blamed():
    _, _, warning = driven([FRONT, REAR._replace(knock=KNOCK)], odometry="none")
    assert "the scanners rear and front disagree by" in warning


def test_scanners_that_face_away_from_each_other():
    front, rear = Mounted("front", Pose(0.5), 150), Mounted("rear", Pose(-0.5, 0, math.pi), 150)
    _, offsets, _ = driven([front, rear._replace(knock=KNOCK)])
    assert offsets["rear"][0] - offsets["front"][0] == pytest.approx(KNOCK, abs=0.005)


def test_a_late_scanner_is_named():
    _, offsets, warning = driven([FRONT, REAR._replace(late=0.05)])
    assert offsets["rear"][1] - offsets["front"][1] == pytest.approx(0.05, abs=0.008)
    assert "the scanner rear stamps its scans 0.0" in warning


@pytest.mark.long
def test_check_writes_offsets_that_leave_nothing_to_learn(tmp_path, capsys):
    scanners = FRONT, REAR._replace(knock=KNOCK, late=0.05)
    bag = write_bag(tmp_path / "bag", inputs_along(PATH, HALL, scanners))
    assert main(["check", str(bag), "--out", str(tmp_path / "p.yaml")]) == 0
    assert "has moved" in capsys.readouterr().out
    settings = load_settings(tmp_path / "p.yaml", [])
    assert settings.scanner_frames == ("front", "rear")
    assert settings.scanner_yaw_offsets == pytest.approx((0, KNOCK), abs=0.003)
    pipeline = Pipeline(settings)
    feed(pipeline, inputs_along(PATH, HALL, scanners))
    assert not pipeline.scanners.offsets(pipeline.estimator.map.calibration)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"scanner_yaw_offsets": [0.1]}, "one number for each of scanner_frames"),
        ({"scanner_frames": ["a", "/a"]}, "twice"),
        ({"scanner_frames": "a, b"}, "a list of frames"),
        ({"scanner_frames": ["a"], "scanner_time_offsets": [50]}, "from -1 to 1"),
    ],
)
def test_lists_that_do_not_fit_are_refused(values, cause):
    with pytest.raises(SmlamError, match=cause):
        Settings(**values)
