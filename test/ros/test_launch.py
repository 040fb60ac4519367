"""The launch files, under the real `ros2 launch`."""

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


def test_the_simulation_maps_and_stops_cleanly(tmp_path):
    path = tmp_path / "map.json"
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters:\n    save_period: 1\n")
    words = [
        "rviz:=false",
        "rate:=3",
        "namespace:=car",
        f"save_file:={path}",
        f"params:={tmp_path}/p.yaml",
    ]
    process = subprocess.Popen(
        ["ros2", "launch", "smlam_ros", "simulation.launch.py", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    deadline = time.monotonic() + 60
    while not path.exists() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.2)
    os.killpg(process.pid, signal.SIGINT)
    output = process.communicate(timeout=30)[0].decode()
    assert output.count("process has finished cleanly") == 2, output
    assert load_map(path).landmarks


@pytest.mark.parametrize(
    ("name", "argument"), [("vehicle", "scanner"), ("bag", "bag"), ("simulation", "seed")]
)
def test_each_file_has_its_arguments(name, argument):
    path = ROOT / "launch" / f"{name}.launch.py"
    shown = subprocess.check_output(["ros2", "launch", path, "--show-args"], text=True)
    assert all(f"'{one}':" in shown for one in (argument, "rviz", "params", "map_file"))


def test_homing_takes_its_file_and_its_arguments_and_stops_cleanly(tmp_path):
    params, log = ROOT / "config/homing_rover.yaml", tmp_path / "log"
    words = [f"homing_params:={params}", "drive:=true", "namespace:=rover"]
    with log.open("w") as output:
        process = subprocess.Popen(
            ["ros2", "launch", "smlam_ros", "homing.launch.py", *words],
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            env=os.environ | {"PYTHONUNBUFFERED": "1"},
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    deadline = time.monotonic() + 60
    while "idle" not in log.read_text() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.2)
    os.killpg(process.pid, signal.SIGINT)
    process.wait(30)
    assert "[rover.homing]: base: differential; it drives on /rover/cmd_vel" in log.read_text()
    assert "process has finished cleanly" in log.read_text()
