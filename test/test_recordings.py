"""Regression tests on real drives, against their ground truth."""

import dataclasses
import json

import numpy as np
import pytest

pytest.importorskip("rosbags")

from support.faults import LOSSLESS
from support.scenes import ROOT, points_of
from support.shared import assert_carpark_figures, needs_recordings

from benchmarks import indoor, odometry, recordings
from benchmarks.recordings import RECORDINGS, feed, inputs_of, score_folder, settings_of
from smlam_ros import Pipeline, Settings, State, Transform, load_map, save_map
from smlam_ros.cli import main

pytestmark = needs_recordings


def replay(name, params, out):
    assert (
        main(["replay", str(RECORDINGS / name / "bag"), "--params", str(params), "--out", str(out)])
        == 0
    )
    return score_folder(name, out)


def test_carpark(tmp_path):
    figures = replay("carpark", ROOT / "config/recordings/carpark.yaml", tmp_path)
    assert_carpark_figures(figures)
    assert figures["path_rmse"] <= 0.11
    assert figures["landmarks_extra"] == 0


def beginning_of(name, seconds):
    inputs = inputs_of(name)
    return [one for one in inputs if one.stamp < inputs[0].stamp + seconds]


def test_the_first_loops_of_victoria_park():
    pipeline = Pipeline(settings_of("victoria"))
    figures = recordings.replayed("victoria", pipeline, beginning_of("victoria", 250))
    assert figures["path_rmse"] <= 2.0  # about what the GPS is good to


@pytest.mark.long
@pytest.mark.parametrize("estimator", ["gpf", "cekf"])
def test_victoria_park(estimator):
    # iSAM2 reaches 5.4 m when it is handed the associations; the GPS itself is good to about 2 m.
    inputs, pipeline = inputs_of("victoria"), Pipeline(settings_of("victoria", estimator=estimator))
    assert recordings.replayed("victoria", pipeline, inputs)["path_rmse"] <= 3.0
    if estimator == "gpf":
        again = Pipeline(settings_of("victoria", mode="localization"), pipeline.snapshot())
        figures = recordings.replayed("victoria", again, inputs)
        assert figures["path_rmse"] <= 2.5
        assert figures["coverage"] > 0.95


def test_the_first_minutes_of_woods():
    inputs = beginning_of("woods", 240)
    assert (
        recordings.replayed("woods", Pipeline(settings_of("woods")), inputs)["path_rmse"] <= 0.035
    )


@pytest.mark.long
def test_woods(tmp_path):
    figures = replay("woods", ROOT / "config/recordings/woods.yaml", tmp_path)
    # A batch optimum reaches 0.028 m and 0.015 m.
    assert figures["path_rmse"] <= 0.030
    assert figures["map_rmse"] <= 0.016
    assert (figures["landmarks_missed"], figures["landmarks_extra"]) == (0, 0)


@pytest.mark.long
def test_carpark_with_the_suggested_parameters(tmp_path):
    assert main(["check", str(RECORDINGS / "carpark/bag"), "--out", str(tmp_path / "p.yaml")]) == 0
    assert_carpark_figures(replay("carpark", tmp_path / "p.yaml", tmp_path / "out"))


@pytest.mark.parametrize("fault", LOSSLESS)
@pytest.mark.long
def test_carpark_under_a_fault(fault):
    inputs = LOSSLESS[fault](inputs_of("carpark"))
    assert_carpark_figures(recordings.replayed("carpark", Pipeline(settings_of("carpark")), inputs))


@pytest.mark.parametrize(
    ("bearing", "turn"), [(0, 0.1745), (2, -0.1745), (4, 0.1745), (5, -0.1745)]
)
def test_carpark_localizes_from_a_poor_start(bearing, turn):
    assert recordings.localized(bearing, turn) <= 0.15


@pytest.mark.parametrize("after", [0, 22, 60.5, 88])
def test_carpark_is_found_with_no_pose(after):
    seconds, worst = recordings.cold_start(after)
    assert seconds <= 15
    assert worst < 0.5


@pytest.mark.parametrize("after", [10, 20, 45, 62, 90])
@pytest.mark.long
def test_carpark_restarted_in_mid_drive_ends_at_the_same_map(after, tmp_path):
    inputs, settings = inputs_of("carpark"), settings_of("carpark")
    cut = inputs[0].stamp + after
    feed(whole := Pipeline(settings), inputs)
    feed(first := Pipeline(settings), [one for one in inputs if one.stamp < cut])
    save_map(first.snapshot(), tmp_path / "map.json")
    second = Pipeline(settings, load_map(tmp_path / "map.json"))
    feed(second, [one for one in inputs if one.stamp >= cut or isinstance(one, Transform)])
    gaps = abs(points_of(whole.snapshot())[:, None] - points_of(second.snapshot()))
    assert gaps.shape == (15, 15)
    assert np.sqrt(np.mean(gaps.min(1) ** 2)) <= 0.02


def test_the_first_loops_of_intel_with_walls_alone():
    figures = recordings.replayed(
        "intel", Pipeline(settings_of("intel")), beginning_of("intel", 700)
    )
    assert figures["path_rmse"] <= 0.12  # its curved wall must not steer the heading


@pytest.mark.parametrize(("name", "bound"), [("fr079", 0.12), ("csail", 0.2)])
@pytest.mark.long
def test_indoor_drives_whose_wheels_lie(name, bound):
    figures = recordings.replayed(name, Pipeline(settings_of(name)), inputs_of(name))
    assert figures["path_rmse"] <= bound
    assert figures["tracking"] >= 0.9


@pytest.mark.long
def test_csail_is_found_where_its_walls_are_short_and_seen_briefly():
    _, saved, poses = indoor.mapped("csail")
    driven, error = indoor.switched_on("csail", 0.85, saved, poses)
    assert driven < 30
    assert error < 0.5


@pytest.mark.long
def test_the_ellipse_is_honest_on_the_survey_of_woods():
    assert 0.90 <= recordings.within_ellipse("woods", 0.005) <= 0.99


def test_the_ellipse_is_honest_on_the_survey_of_the_car_park():
    start = tuple(recordings.CARPARK_START)
    assert 0.90 <= recordings.within_ellipse("carpark", 0.02, initial_pose=start) <= 0.99


@pytest.mark.long
def test_intel_with_walls_alone(tmp_path):
    # The odometry alone is 24 m off. The reference is itself a SLAM result.
    assert replay("intel", ROOT / "config/recordings/intel.yaml", tmp_path)["path_rmse"] <= 0.12
    assert 200 < len(load_map(tmp_path / "map.json").walls) < 300


@pytest.mark.long
def test_dlr_takes_back_a_false_loop_and_a_needless_break(tmp_path):
    assert replay("dlr", ROOT / "config/recordings/dlr.yaml", tmp_path)["path_rmse"] <= 2.0
    (tmp_path / "trajectory_final.tum").replace(tmp_path / "trajectory.tum")
    assert score_folder("dlr", tmp_path)["path_rmse"] <= 1.0


def wheel_noise(position, heading, turn):
    stddevs = {"position": position, "heading": heading, "turn": turn}
    return {f"odometry_{name}_stddev": value for name, value in stddevs.items()}


@pytest.mark.long
def test_dlr_closes_no_loop_one_office_along_when_its_noise_is_overstated():
    detections = {"range_stddev": 0.0055, "range_ratio_stddev": 0.0275, "bearing_stddev": 0.0125}
    wheels = wheel_noise(0.06125, 0.010625, 0.05875) | {"odometry_time_offset": 0.1}
    pipeline = Pipeline(Settings(detector="external", min_range=0.05, **detections, **wheels))
    places = [step.estimate.pose.position for step in feed(pipeline, inputs_of("dlr"))]
    assert abs(np.diff(places)).max() < 5  # the true loop arrives about 3 m off


@pytest.mark.long
def test_mrclam_holds_with_overstated_noise_once_its_depths_are_ranges():
    noise = {k: 1.25 * v for k, v in settings_of("mrclam").values().items() if "_stddev" in k}
    pipeline = Pipeline(settings_of("mrclam", **noise))
    assert recordings.replayed("mrclam", pipeline, inputs_of("mrclam"))["path_rmse"] <= 0.2
    assert len(pipeline.snapshot().landmarks) <= 22  # 15 tubes, and robots that stood for a while


@pytest.mark.long
def test_bushes_that_come_and_go_do_not_lose_the_pose_on_ual():
    states = [step.estimate.state for step in feed(Pipeline(settings_of("ual")), inputs_of("ual"))]
    assert State.LOST not in states
    assert states.count(State.TRACKING) >= 0.8 * len(states)


@pytest.mark.long
def test_a_jolt_at_the_edge_of_the_map_does_not_lose_the_pose_on_ual():
    detections = {"range_stddev": 0.12, "bearing_stddev": 0.0081}
    noise = detections | wheel_noise(0.083, 0.0036, 0.059)
    settings = Settings(detector="trunk", min_range=0.1, **{k: 0.8 * v for k, v in noise.items()})
    assert State.LOST not in [s.estimate.state for s in feed(Pipeline(settings), inputs_of("ual"))]


def replay_slowly(name, out, **settings):
    """Replay a recording that is thinned to 1.6 Hz. Return how many scans had each state."""
    stamps = odometry.write_slow(RECORDINGS / name / "bag", out / "bag")
    given = [f"--set={key}={value}" for key, value in settings.items()]
    assert main(["replay", str(out / "bag"), "--out", str(out), "--set=min_range=0.1", *given]) == 0
    odometry.remove_pauses(out, *stamps)
    return json.loads((out / "summary.json").read_text())["states"]


@pytest.mark.long
def test_slow_scans_keep_the_heading_along_the_curved_walls_of_csail(tmp_path):
    scanner = {"detector": "wall", "range_stddev": 0.015, "sweep_time": 0.005}
    wheels = wheel_noise(0.08, 0.045, 0.15) | {"odometry_time_offset": 0.149}
    states = replay_slowly("csail", tmp_path, **scanner, **wheels)
    assert states["tracking"] >= 0.8 * sum(states.values())
    (tmp_path / "trajectory_final.tum").replace(tmp_path / "trajectory.tum")
    assert score_folder("csail", tmp_path)["path_rmse"] <= 0.15


@pytest.mark.long
def test_a_slow_scan_that_fits_a_turn_on_the_spot_by_luck_does_not_stop_the_car(tmp_path):
    scanner = {"detector": "trunk", "range_stddev": 0.088, "bearing_stddev": 0.0049}
    wheels = wheel_noise(0.12, 0.0051, 0.12)
    assert "lost" not in replay_slowly("ual", tmp_path, **scanner, **wheels)


def test_carpark_with_reflectors_and_walls():
    settings = settings_of("carpark", detector=["reflector", "wall"], estimator="cekf")
    figures = recordings.replayed("carpark", Pipeline(settings), inputs_of("carpark"))
    assert figures["path_rmse"] <= 0.08
    assert figures["path_max"] <= 0.3
    assert (figures["landmarks_missed"], figures["landmarks_extra"]) == (0, 0)


@pytest.mark.parametrize("mode", ["slam", "localization"])
@pytest.mark.parametrize("after", [22, 60.5, 88])
@pytest.mark.long
def test_carpark_with_walls_is_found_by_its_poles_and_never_wrongly(after, mode):
    inputs = inputs_of("carpark")
    settings = settings_of("carpark", detector=["reflector", "wall"], estimator="cekf")
    first = Pipeline(settings)
    reference = {one.estimate.stamp: one.estimate.pose for one in feed(first, inputs)}
    late = [v for v in inputs if isinstance(v, Transform) or v.stamp >= inputs[0].stamp + after]
    again = Pipeline(dataclasses.replace(settings, mode=mode), first.snapshot()._replace(pose=None))
    found = [one.estimate for one in feed(again, late) if one.estimate.pose]
    assert len(found) > 100
    assert max(abs(one.pose.position - reference[one.stamp].position) for one in found) < 0.5
    assert len(again.snapshot().landmarks) == 15
