import errno
import gzip
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat

pytest.importorskip("rosbags")

from rosbags.highlevel import AnyReader

from smlam_ros.cli import main
from smlam_ros.files.bag_writer import BagWriter
from smlam_ros.sensing.inputs import read_odometry, read_pose, read_scan, read_transform

ORIGIN = 1e9


def imported(*files):
    """Import the files and read the bag back. Odometry rows are time, x, y, yaw, speed, turn."""
    out = files[0].parent / "bag"
    assert main(["import", *map(str, files), "--out", str(out)]) == 0
    topics = {"/scan": [], "/odom": [], "/tf_static": []}
    with AnyReader([out]) as reader:
        for connection, _, data in reader.messages():
            topics[connection.topic].append(reader.deserialize(data, connection.msgtype))
    assert {read_odometry(one)[2:] for one in topics["/odom"]} == {("odom", "base_link")}
    rows = [
        (
            read_odometry(one).stamp - ORIGIN,
            *read_pose(one.pose.pose),
            one.twist.twist.linear.x,
            one.twist.twist.angular.z,
        )
        for one in topics["/odom"]
    ]
    scans = [read_scan(one) for one in topics["/scan"]]
    mount = read_transform(topics["/tf_static"][0].transforms[0], True)
    assert (mount.parent, mount.child, scans[0].frame) == ("base_link", "laser", "laser")
    times = [scan.stamp - ORIGIN for scan in scans]
    return SimpleNamespace(scans=scans, times=times, odometry=np.array(rows), mount=mount)


def refusal(capsys, *files):
    folder = files[0].parent
    before = set(folder.iterdir())
    assert main(["import", *map(str, files), "--out", str(folder / "bag")]) == 2
    assert set(folder.iterdir()) == before
    (message,) = capsys.readouterr().err.splitlines()
    return message.replace(f"{folder}/", "")


def near(values):
    return pytest.approx(np.array(values), abs=1e-5)


def car_park(folder, **changes):
    intensity = np.zeros((2, 361), np.uint16)
    intensity[1, 200] = 8192
    variables = {
        "Time_VS": 45 + np.arange(41) / 40,
        "Velocity": np.full(41, 2.0),
        "Steering": np.full(41, math.atan(0.283)),  # a circle of 10 m to the left
        "TimeLaser": [45.1, 45.3],
        "Laser": np.tile(1 + np.arange(361) / 100, (2, 1)),
        "Intensity": intensity,
    } | changes
    savemat(folder / "set.mat", {k: v for k, v in variables.items() if v is not None})
    return folder / "set.mat"


def flaser(stamp, x=0.0, logger=0):
    return f"FLASER 3 1.5 2.5 81.83 9 9 9 {x} 2 0.5 {stamp} host {logger}\n"


def odom(stamp, x):
    return f"ODOM {x} 2 0.5 0.3 0.1 0 {stamp} host 0\n"


def log(folder, *lines):
    (folder / "a.log").write_text("".join(lines))
    return folder / "a.log"


def test_the_car_park_drives_an_ackermann_circle(tmp_path):
    bag = imported(car_park(tmp_path))
    turn = 2.0 / (10 - 0.76)  # the measured wheel is on the inside
    end = [46, 10 * math.sin(turn), 10 - 10 * math.cos(turn), turn, 10 * turn, turn]
    assert bag.odometry[-1] == near(end)
    assert bag.times == near([45.1, 45.3])
    assert bag.mount.translation == (3.78, 0.5, 0.0)
    scan = bag.scans[1]
    assert np.degrees(scan.angles()[[0, 200, 360]]) == near([-90, 10, 90])
    assert (scan.ranges[200], scan.intensities[200], scan.intensities.sum()) == (3, 8192, 8192)


@pytest.mark.parametrize("shine", [0, 0x6000])
def test_victoria_park_is_unpacked_from_files_in_any_order(tmp_path, capsys, shine):
    packed = np.full((1, 361), 8191, np.uint16)
    packed[0, 7] = 1250 | shine
    wheels = {"time": [1000, 1500, 2000], "speed": [2.0, 4.0, 0.0], "steering": [0.0] * 3}
    savemat(tmp_path / "a", {"LASER": packed, "TLsr": np.uint32(1250)}, appendmat=False)
    savemat(tmp_path / "b.mat", {"timeGps": [1000]})
    savemat(tmp_path / "c.mat", wheels, oned_as="column", do_compression=True)
    bag = imported(*sorted(tmp_path.iterdir()))
    assert bag.odometry[:, :3] == near([[1, 0, 0], [1.5, 1, 0], [2, 3, 0]])
    (scan,) = bag.scans
    assert (bag.times, scan.ranges[scan.returns(0, 100)].tolist()) == ([1.25], [12.5])
    assert scan.intensities[7:8].tolist() == ([shine] if shine else [])
    assert "b.mat is left out" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Steering": None}, "set.mat: the variable Steering is missing"),
        ({"Steering": np.full(41, 16.0)}, "set.mat: Steering(1) is 16; expected -1.2 to 1.2"),
        ({"Velocity": np.full(41, np.nan)}, "set.mat: Velocity(1) is nan"),
        ({"Velocity": "fast"}, "set.mat: Velocity holds no real numbers"),
        ({"Laser": np.ones((2, 180))}, "Laser has the shape (2, 180); expected (2, 361)"),
        ({"TimeLaser": [45.3, 45.1]}, "set.mat: TimeLaser(2) is no later than"),
        ({"TimeLaser": [90.0, 91.0]}, "set.mat: no scan falls in the time"),
        ({"TimeLaser": None}, "in set.mat; Victoria Park needs aa3_lsr2.mat too"),
    ],
)
def test_bad_variables_are_named(tmp_path, capsys, changes, cause):
    assert cause in refusal(capsys, car_park(tmp_path, **changes))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_flaser_with_parameters_and_odom_lines(tmp_path, pack, encoding):
    text = (
        "# a comment\nPARAM robot_frontlaser_offset 0.25 nohost 0\nSYNC start\n"
        "PARAM laser_front_laser_resolution 10 nohost 0\nPARAM robot_front_laser_max 50\n"
    )
    text += odom(4.9, 1) + flaser(5) + odom(5.1, 2) + odom(5.1, 2) + flaser(5.2) + odom(5.3, 3)
    (tmp_path / "drive").write_bytes(pack(text.encode(encoding)))
    bag = imported(tmp_path / "drive")
    assert bag.odometry == near(
        [[t, x, 2, 0.5, 0.3, 0.1] for t, x in [(4.9, 1), (5.1, 2), (5.3, 3)]]
    )
    assert bag.times == near([5, 5.2])
    assert bag.scans[0].ranges == near([1.5, 2.5, 81.83])
    assert np.degrees(bag.scans[0].angles()) == near([-10, 0, 10])
    assert (bag.scans[0].range_max, bag.mount.translation) == (50, (0.25, 0, 0))


@pytest.mark.parametrize(("beams", "last"), [(180, 89), (181, 90), (360, 89.5), (361, 90)])
def test_flaser_beams_start_on_the_right(tmp_path, beams, last):
    bag = imported(log(tmp_path, f"FLASER {beams} {'2 ' * beams} 0 0 0 0 0 0 1 host 1"))
    assert np.degrees(bag.scans[0].angles()[[0, -1]]) == near([-90, last])


@pytest.mark.parametrize(
    ("remissions", "axis", "intensities"), [("2 7 8", "0", [7, 8]), ("0", "0", []), ("", "", [])]
)
def test_robotlaser_is_preferred_and_gives_the_mount(tmp_path, remissions, axis, intensities):
    poses = f"1 2.5 {math.pi / 2} 1 2 {math.pi / 2}"
    line = f"ROBOTLASER1 0 -0.5 1 1 81.92 0.01 0 2 3 81.91 {remissions} {poses} .3 .1 0 0 {axis}"
    bag = imported(log(tmp_path, flaser(7), line + " 7 host 0\n"))
    (scan,) = bag.scans
    assert (scan.angles().tolist(), scan.intensities.tolist()) == ([-0.5, 0.5], intensities)
    assert scan.ranges[scan.returns(0, 100)].tolist() == [3]
    assert bag.mount.translation == near([0.5, 0, 0])
    assert bag.odometry == near([[7, 1, 2, math.pi / 2, 0.3, 0.1]])


@pytest.mark.parametrize(
    ("stamps", "expected", "note"),
    [
        ([1, 2, 2, 4, 7], [1, 2, 3, 4, 7], "1 of 5"),
        ([1, 2, 900, 4, 7], [1, 2, 3, 4, 7], "1 of 5"),
        ([0, ORIGIN + 2, ORIGIN + 3], [1, 2, 3], "1 of 3"),
        ([1, 1.1, 1.1, 4, 1.05, 6], [1, 2, 3, 4, 5, 6], "spaced evenly, 1.0000 s"),
        ([0, 0, 0], [0, 0.2, 0.4], "no usable time"),
        ([4.29497e9] * 2, [0, 0.2], "no usable time"),
    ],
)
def test_stamps_are_mended_and_scans_keep_their_poses(tmp_path, capsys, stamps, expected, note):
    bag = imported(log(tmp_path, odom(1, 99), *(flaser(t, x) for x, t in enumerate(stamps))))
    assert bag.times == near(expected)
    assert bag.odometry[:, :2] == near([(t, x) for x, t in enumerate(expected)])
    assert note in capsys.readouterr().err


def test_the_loggers_clock_stands_in_for_a_dead_one(tmp_path):
    assert imported(log(tmp_path, flaser(0, logger=3), flaser(0, logger=4))).times == [3, 4]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("FLASER 3 1.5 2.5", "FLASER: expected 13 fields after the name, found 3"),
        ("FLASER -3", "FLASER: '-3' is not a count"),
        (flaser(2).replace("1.5", "1,5"), "FLASER: '1,5' is not a number"),
        (odom(2, "nan"), "ODOM: 'nan' is out of range"),
        ("ROBOTLASER1 0 -1.5", "ROBOTLASER1: the line is cut short"),
        ("PARAM robot_front_laser_max 0", "PARAM: robot_front_laser_max must be above 0"),
    ],
)
def test_a_bad_line_is_named(tmp_path, capsys, line, cause):
    assert f"a.log, line 2: {cause}" in refusal(capsys, log(tmp_path, flaser(1), line))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"x,y\n1,2\n", "has no FLASER or ROBOTLASER1 line"),
        (b"MATLAB 5.0 MAT-file", "is a damaged MATLAB file"),
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "is a MATLAB 7.3 file"),
        (gzip.compress(flaser(1).encode(), mtime=0)[:-9], "is a damaged gzip file"),
        (gzip.compress(bytes(99), mtime=0), "is not a text file"),
    ],
)
def test_a_bad_file_is_named(tmp_path, capsys, content, cause):
    (tmp_path / "input").write_bytes(content)
    assert f" input {cause}" in refusal(capsys, tmp_path / "input")


def test_files_that_make_no_drive(tmp_path, capsys):
    mat = car_park(tmp_path)
    assert "gone: there is no such file" in refusal(capsys, tmp_path / "gone")
    assert "a.log is not a MATLAB file" in refusal(capsys, mat, log(tmp_path, flaser(1)))
    assert "both set.mat and set.mat" in refusal(capsys, mat, mat)


def test_nothing_is_overwritten(tmp_path, capsys):
    (tmp_path / "bag").write_text("mine")
    assert "bag exists already" in refusal(capsys, log(tmp_path, flaser(1)))
    assert (tmp_path / "bag").read_text() == "mine"


def test_a_full_disk_leaves_no_bag(tmp_path, capsys, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(BagWriter, "write", fail)
    assert "cannot write bag: No space left" in refusal(capsys, log(tmp_path, flaser(1)))
