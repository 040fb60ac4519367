"""The launch files, under the real `ros2 launch`."""

import contextlib
import os
import shutil
import signal
import subprocess
import time

import pytest

pytest.importorskip("launch_ros")

from support.scenes import ROOT

from smlam_ros import load_map

pytestmark = pytest.mark.skipif(
    not shutil.which("ros2")
    or subprocess.run(["ros2", "pkg", "prefix", "smlam_ros"]).returncode != 0,
    reason="needs the ros2 command, and this package built and sourced",
)


@contextlib.contextmanager
def launched(log, *words):
    """Run `ros2 launch`, give a function that waits for a condition, and end with Ctrl-C."""
    with log.open("w") as output:
        process = subprocess.Popen(
            ["ros2", "launch", *words],
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            env=os.environ | {"PYTHONUNBUFFERED": "1"},
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def until(condition):
        deadline = time.monotonic() + 90
        while not condition() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.2)
        assert condition(), log.read_text()

    try:
        yield until
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
        process.wait(30)


@pytest.mark.long
def test_two_simulated_vehicles_map_side_by_side_and_stop_cleanly(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "/**/smlam:\n  ros__parameters:\n    save_period: 1\n    mode: localization\n"
        "    initial_pose: [0, 0, 0.0]\n    bearing_stddev: 3e-3\n    detector: [reflector]\n"
    )
    shared = {"rviz": "false", "mode": "slam", "namespace_tf": "true", "clock_topic": "clock"}
    shared["params"] = str(tmp_path / "p.yaml")
    source = f"{ROOT}/launch/simulation.launch.py"
    groups = "".join(
        f"GroupAction([PushRosNamespace({name!r}), IncludeLaunchDescription({source!r}, "
        f"launch_arguments={list((shared | own).items())})]),"
        for name in ("a", "b")
        for own in [{"save_file": f"{tmp_path}/{name}.json", "seed": str(ord(name))}]
    )
    (both := tmp_path / "both.launch.py").write_text(
        "from launch import LaunchDescription\n"
        "from launch.actions import GroupAction, IncludeLaunchDescription\n"
        "from launch_ros.actions import PushRosNamespace\n"
        f"def generate_launch_description(): return LaunchDescription([{groups}])\n"
    )
    with launched(log := tmp_path / "log", both) as until:
        until(lambda: len(list(tmp_path.glob("?.json"))) == 2)
    assert log.read_text().count("process has finished cleanly") == 4, log.read_text()
    assert "[b.smlam]: active" in log.read_text()
    assert "map→odom" not in log.read_text()
    assert load_map(tmp_path / "a.json").landmarks != load_map(tmp_path / "b.json").landmarks


def test_a_launch_that_cannot_work_starts_no_process(tmp_path):
    words = ["smlam_ros", "vehicle.launch.py", "scanner:=no_such_scanner"]
    with launched(log := tmp_path / "log", *words) as until:
        until(lambda: "sick_scan_xd" in log.read_text())
    assert "process started" not in log.read_text()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("vehicle", "scanner rviz params map_file"),
        ("bag", "bag loop paused start_offset rviz params map_file"),
        ("simulation", "seed rviz params map_file"),
        ("rviz", "params"),
        ("navigation", "nav2_params"),
    ],
)
def test_each_file_has_its_arguments(name, arguments):
    path = ROOT / "launch" / f"{name}.launch.py"
    shown = subprocess.check_output(["ros2", "launch", path, "--show-args"], text=True)
    assert all(f"'{word}':" in shown for word in (*arguments.split(), "log_level"))


def test_homing_takes_its_file_and_its_arguments_and_stops_cleanly(tmp_path):
    words = ["homing_params:=homing_rover", "drive:=true", "namespace:=rover"]
    with launched(log := tmp_path / "log", "smlam_ros", "homing.launch.py", *words) as until:
        until(lambda: "idle" in log.read_text())
    assert "[rover.homing]: base: differential; it drives on /rover/cmd_vel" in log.read_text()
    assert "process has finished cleanly" in log.read_text()


def test_the_launch_fails_if_the_node_does(tmp_path):
    words = ["simulation.launch.py", "rviz:=false", f"map_file:={tmp_path}/none.json"]
    ran = subprocess.run(
        ["ros2", "launch", "smlam_ros", *words], capture_output=True, text=True, timeout=90
    )
    assert ran.returncode == 1
    assert "none.json: No such file" in ran.stdout
    assert "has ended with status 2" in ran.stdout


def test_log_level_reaches_the_node(tmp_path):
    words = ["smlam_ros", "vehicle.launch.py", "log_level:=warn"]
    with launched(log := tmp_path / "log", *words) as until:
        until(lambda: "/scan is silent" in log.read_text())
    assert "active, in mode" not in log.read_text()
