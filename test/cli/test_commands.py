import json
import shutil

import numpy as np
import pytest
import yaml

pytest.importorskip("rosbags")

from support.bags import write_bag
from support.scenes import scan_of, sightings, straight
from support.shared import SHARED

from smlam_ros import Detections, Odometry, Pose, load_map
from smlam_ros.cli import main
from smlam_ros.files.bag import ODOMETRY, Bag
from smlam_ros.files.bag_inputs import read_inputs
from smlam_ros.files.bag_writer import BagWriter
from smlam_ros.files.parameters import load_settings


def smlam(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    assert smlam("simulate", "--out", folder, "--seed", 1, "--duration", 15) == 0
    assert smlam("replay", folder / "bag", "--out", folder / "out", "--set", "max_range=25") == 0
    return folder


def test_replay_writes_its_files(drive):
    out = drive / "out"
    summary, landmarks = (
        json.loads((out / "summary.json").read_text()),
        load_map(out / "map.json").landmarks,
    )
    assert (summary["scans"], summary["landmarks"], summary["warnings"]) == (
        150,
        len(landmarks),
        [],
    )
    assert summary["scan_ms"].keys() == {"mean", "p99", "max"}
    trajectory, truth = (
        np.loadtxt(out / "trajectory.tum"),
        np.loadtxt(drive / "truth_positions.csv", delimiter=",", skiprows=2),
    )
    assert trajectory.shape == (150, 8)
    assert trajectory[:, :3] == pytest.approx(truth, abs=0.4)
    table = np.genfromtxt(out / "landmarks.csv", delimiter=",", names=True)
    assert table["x"] == pytest.approx([landmark.x for landmark in landmarks], abs=1e-4)
    assert (out / "map.png").read_bytes().startswith(b"\x89PNG")
    assert (out / yaml.safe_load((out / "map.grid.yaml").read_text())["image"]).exists()


def test_the_saved_settings_repeat_the_run(drive, tmp_path):
    assert (
        smlam("replay", drive / "bag", "--out", tmp_path, "--params", drive / "out/params.yaml")
        == 0
    )
    assert (tmp_path / "map.json").read_text() == (drive / "out/map.json").read_text()


@pytest.mark.parametrize("given", ["truth_landmarks.csv", "out/map.json"])
def test_replay_localizes_on_a_map_with_no_pose_given(drive, tmp_path, given):
    assert (
        smlam(
            "replay",
            drive / "bag",
            "--out",
            tmp_path,
            "--map",
            drive / given,
            "--set",
            "mode=localization",
        )
        == 0
    )
    trajectory, truth = (
        np.loadtxt(tmp_path / "trajectory.tum"),
        np.loadtxt(drive / "truth_positions.csv", delimiter=",", skiprows=2),
    )
    assert len(trajectory) > 100
    assert trajectory[:, :3] == pytest.approx(truth[-len(trajectory) :], abs=0.4)


def test_on_another_sites_map_the_vehicle_is_not_found(drive, tmp_path, capsys):
    (tmp_path / "poles.csv").write_text("x,y\n0,0\n9,1\n4,13\n21,6\n17,-8\n-6,5\n")
    assert smlam("replay", drive / "bag", "--out", tmp_path, "--map", tmp_path / "poles.csv") == 0
    assert "was not found" in capsys.readouterr().err
    assert (tmp_path / "trajectory.tum").read_text() == ""


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("replay nowhere --out new", "no bag at"),
        ("replay . --out new", "did you mean bag"),
        ("replay bag --out truth_landmarks.csv", "must be a folder"),
        ("replay bag --out new --set max_rang=3", "did you mean 'max_range'"),
        ("replay bag --out new --set max_range", "NAME=VALUE"),
        ("replay bag --out new --params none.yaml", "no parameter file"),
        ("replay bag --out new --set mode=localization", "needs a map"),
        ("replay bag --out new --set detector=external", "set detector to reflector"),
        ("replay bag --out new --set intensity_threshold=99", "brighter than intensity_threshold"),
        ("replay bag --out out --map out/map.json", "would overwrite"),
        ("check bag --out out/map.json", "must name a parameter file"),
        ("coverage out/map.json --out out/map.json", "would overwrite"),
        ("check bag --out out", "must name a parameter file"),
        ("check bag --out new --set max_rang=3", "did you mean 'max_range'"),
        ("simulate --out .", "exists already"),
        ("simulate --out new --duration nan", "--duration"),
        ("simulate --out new --duration 5 --carry-at 5", "--carry-at"),
        ("simulate --out new --carry-at nan", "--carry-at"),
        ("coverage truth_positions.csv --field-of-view 0", "two poles within"),
        ("coverage truth_landmarks.csv --field-of-view 0", "--field-of-view"),
    ],
)
def test_bad_input_exits_2_with_one_message(drive, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(drive)
    assert smlam(*words.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not (drive / "new").exists()


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_replay_keeps_another_result_whole_and_repeats_itself_in_place(drive, tmp_path, capsys):
    out = shutil.copytree(drive / "out", tmp_path / "out")
    (out / "map.json.pose").write_text("[1, 2, 0]")
    before = contents(out)
    bag = write_bag(tmp_path / "bag", sightings([3 + 1j, 6 - 2j], straight(40)))
    for _ in range(2):
        assert smlam("replay", bag, "--out", out, "--set", "detector=external") == 0
    assert capsys.readouterr().err.count("map.old1") == 1
    (kept,) = filter(lambda path: path.is_dir(), out.iterdir())
    assert contents(kept) == before
    assert before.keys() - contents(out) == {"map.grid.pgm", "map.grid.yaml", "map.json.pose"}


def test_check_and_simulate_keep_the_files_that_they_replace(tmp_path):
    theirs = {"p.yaml": b"# tuned", "truth_landmarks.csv": b"x,y", "truth_walls.csv": b"x1"}
    for name, content in theirs.items():
        (tmp_path / name).write_bytes(content)
    bag = write_bag(tmp_path / "trial", sightings([3 + 1j, 6 - 2j], straight(40)))
    for _ in range(2):
        assert smlam("check", bag, "--out", tmp_path / "p.yaml") == 0
    assert smlam("simulate", "--out", tmp_path, "--duration", 1) == 0
    kept = [(file.name, file.read_bytes()) for file in tmp_path.glob("*.old*/*")]
    assert sorted(kept) == sorted(theirs.items())
    assert not (tmp_path / "truth_walls.csv").exists()


def test_an_interrupted_simulation_can_be_run_again(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(BagWriter, "write", interrupt)
        assert smlam("simulate", "--out", tmp_path, "--duration", 1) == 130
    assert smlam("simulate", "--out", tmp_path, "--duration", 1) == 0


@pytest.mark.parametrize("world", ["car_park", "hall"])
def test_a_carried_vehicle_jumps_in_the_truth_and_not_in_the_odometry(tmp_path, world):
    words = "--world", world, "--duration", 2, "--carry-at", 1
    assert smlam("simulate", "--out", tmp_path, *words) == 0
    truth = np.loadtxt(tmp_path / "truth_positions.csv", delimiter=",", skiprows=2)
    jumped = np.hypot(*np.diff(truth[:, 1:], axis=0).T) > 5
    assert (truth[1:, 0][jumped] - truth[0, 0]).tolist() == [1.0]
    with Bag(tmp_path / "bag") as bag:
        wheels = [one.value.pose.position for one in read_inputs(bag, {("/odom", ODOMETRY)})]
    assert abs(np.diff(wheels)).max() < 0.1


def test_an_empty_map_is_not_silent(tmp_path, capsys):
    bag = write_bag(tmp_path / "bag", sightings([3 + 1j, 5 - 2j], [Pose()] * 30))
    assert smlam("replay", bag, "--out", tmp_path / "out", "--set", "detector=external") == 0
    assert "takes some driving" in capsys.readouterr().err


def test_check_reports_and_suggests(drive, tmp_path, capsys):
    assert smlam("check", drive / "bag", "--out", tmp_path / "p.yaml") == 0
    report = capsys.readouterr().out
    assert report.startswith("Verdict\n  Ready.\n")
    assert "\nProblems\n  none\n\n" in report
    for part in ("10.0 Hz", "40.0 Hz", "base_link -> laser", "Intensities", "delay 0 ms"):
        assert part in report
    assert all("  # " in line for line in (tmp_path / "p.yaml").read_text().splitlines()[2:])
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert smlam("replay", drive / "bag", "--out", tmp_path, "--params", tmp_path / "p.yaml") == 0
    assert len(load_map(tmp_path / "map.json").landmarks) >= len(
        load_map(drive / "out/map.json").landmarks
    )


def test_check_recognizes_external_detections(tmp_path, capsys):
    assert smlam("check", write_bag(tmp_path / "bag", sightings([3 + 1j], straight(9)))) == 0
    assert "detector: external" in capsys.readouterr().out


def test_check_keeps_what_the_user_knows(tmp_path):
    bag = write_bag(tmp_path / "bag", sightings([3 + 1j, 6 - 2j, 9 + 2j], straight(40)))
    (known := tmp_path / "known.yaml").write_text("/**: {ros__parameters: {mode: localization}}")
    pins = "--params", known, "--set", "range_stddev=0.2", "--set", "map_frame=no"
    assert smlam("check", bag, "--out", tmp_path / "p.yaml", *pins) == 0
    settings = load_settings(tmp_path / "p.yaml", [])
    assert (settings.mode, settings.range_stddev, settings.map_frame) == ("localization", 0.2, "no")
    assert settings.bearing_stddev < 0.01


@pytest.mark.parametrize(
    ("poses", "kinds", "cause", "written"),
    [
        ([Pose()] * 30, (Odometry, Detections), "stood still", True),
        (straight(12), (Odometry, Detections), "too short", True),
        (straight(40), Detections, "no odometry", False),
    ],
)
def test_check_says_when_a_drive_proves_nothing(tmp_path, capsys, poses, kinds, cause, written):
    inputs = [value for value in sightings([3 + 1j, 5 - 2j], poses) if isinstance(value, kinds)]
    bag = write_bag(tmp_path / "bag", inputs)
    assert smlam("check", bag, "--out", tmp_path / "p.yaml", "--set", "odometry=wheels") == 0
    verdict, problems, *_ = capsys.readouterr().out.split("\n\n")
    assert "Not ready" in verdict
    assert cause in problems
    assert (tmp_path / "p.yaml").exists() == written


@pytest.mark.parametrize(("step", "verdict"), [(0.15, "Ready."), (0.0, "Not ready")])
def test_check_does_without_odometry_if_the_bag_has_none(tmp_path, capsys, step, verdict):
    poles = [3 + 2j, 5 - 2j, 9 + 3j, 12 - 4j, 15 + 1j]
    inputs = [one for one in sightings(poles, straight(80, step)) if isinstance(one, Detections)]
    assert smlam("check", write_bag(tmp_path / "bag", inputs), "--out", tmp_path / "p.yaml") == 0
    report = capsys.readouterr().out
    assert report.startswith(f"Verdict\n  {verdict}")
    assert "by its odometry" not in report
    assert load_settings(tmp_path / "p.yaml", []).odometry == "none"


def test_scans_that_outlast_the_odometry_by_their_offset_are_no_trouble(tmp_path, capsys):
    bag = write_bag(tmp_path / "bag", sightings([3 + 1j, 6 - 2j], straight(40, 0.1)))
    words = "--set", "detector=external", "--set", "scan_time_offset=0.6"
    assert smlam("replay", bag, "--out", tmp_path / "out", *words) == 0
    assert "another clock" not in capsys.readouterr().err


def test_coverage_draws_and_lists(tmp_path, capsys):
    (tmp_path / "poles.csv").write_text("id,x,y\n1,0,0\n2,10,0\n3,10,6\n4,0,6\n")
    assert smlam("coverage", tmp_path / "poles.csv", "--out", tmp_path / "c.png") == 0
    assert "1, 2, 3, 4 for 3, 4, 1, 2" in capsys.readouterr().out
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
@pytest.mark.skipif(not (SHARED / "foreign_bags").exists(), reason="needs ../shared/foreign_bags")
@pytest.mark.parametrize(
    ("name", "cause", "problem"),
    [
        ("trace_sqlite", "no intensities", "detector: wall"),
        ("neato_sqlite", "nearly every beam", "too short"),
        ("neato_ros1.bag", "nearly every beam", "intensities 10 to 10"),
        ("sick_lms1xx_ros1.bag", "no odometry", "intensity:=1"),
    ],
)
def test_other_peoples_bags_give_the_true_cause(tmp_path, capsys, name, cause, problem):
    assert smlam("replay", SHARED / "foreign_bags" / name, "--out", tmp_path) == 2
    assert cause in capsys.readouterr().err
    assert smlam("check", SHARED / "foreign_bags" / name) == 0
    report = capsys.readouterr().out
    assert problem in report
    assert "frozen" not in report


@pytest.mark.parametrize("words", ["--scan-topic front --scan-topic /robot/rear", "--params"])
def test_several_scan_topics(words, tmp_path, capsys):
    with BagWriter(tmp_path / "bag") as bag:
        for number in range(20):
            stamp, topic = 1 + number / 10, ("/robot/front", "/robot/rear")[number % 2]
            bag.write("/odom", stamp, bag.messages.odometry(Odometry(stamp, Pose())))
            scan = scan_of([5 + 1j], stamp=stamp)._replace(frame="base_link")
            bag.write(topic, stamp, bag.messages.scan(scan))
    words, params = words.split(), tmp_path / "params.yaml"
    if words == ["--params"]:
        both = ["--scan-topic", "front", "--scan-topic", "robot/rear"]
        assert smlam("check", tmp_path / "bag", "--out", params, *both) == 0
        words.append(params)
    assert smlam("replay", tmp_path / "bag", "--out", tmp_path / "out", *words) == 0
    assert "20 scans" in capsys.readouterr().out
    assert load_settings(tmp_path / "out/params.yaml", []).detector == "reflector"


def test_replay_gives_a_verdict_on_its_map(drive, tmp_path, capsys):
    assert json.loads((drive / "out/summary.json").read_text())["verdict"]["ready"]
    inputs = [*sightings([3 + 1j, 6 - 2j], straight(20)), *sightings([], straight(80)[20:], 2.0)]
    bag = write_bag(tmp_path / "bag", inputs)
    assert smlam("replay", bag, "--out", tmp_path / "out", "--set", "detector=external") == 0
    assert "\nVerdict\n  Not ready" in capsys.readouterr().out
    verdict = json.loads((tmp_path / "out/summary.json").read_text())["verdict"]
    assert not verdict["ready"]
    assert "no landmark is in view" in verdict["problems"][0]


def test_check_judges_the_whole_bag_and_not_the_part_that_it_tunes_on(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("smlam_ros.advice.drive._MOST_DETECTIONS", 40)
    poles, path = [3 + 1j, 6 - 2j, 9 + 2j], straight(100)
    bag = write_bag(
        tmp_path / "bag", [*sightings(poles, path[:45]), *sightings([], path[45:], 4.5)]
    )
    assert smlam("check", bag) == 0
    assert capsys.readouterr().out.startswith("Verdict\n  Not ready")
