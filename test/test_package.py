"""The package as a whole: its layers, its public names, and its ways of being installed."""

import ast
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from support.scenes import ROOT

import smlam_ros

LAYERS = (
    "cli ros simulation advice health homing pipeline files slam mapping localization matching "
    "map tracking models association sensing settings schema geometry sequential jobs algebra "
    "table arrays process errors"
)
ROS = (
    "rclpy",
    "bondpy",
    "tf2_ros",
    "ament_index_python",
    "launch",
    "launch_ros",
    "rcl_interfaces",
    "std_srvs",
)


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(), feature_version=(3, 10))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield [*base, *(node.module or node.names[0].name).split(".")]


def test_imports_point_down_and_only_the_nodes_import_ros():
    layers = LAYERS.split()
    for path in (ROOT / "smlam_ros").rglob("*.py"):
        own = path.relative_to(ROOT / "smlam_ros").parts[0].removesuffix(".py")
        for top, *rest in () if own.startswith("__") else imports(path):
            if top == "smlam_ros" and rest[0] != "__version__":
                assert layers.index(rest[0]) >= layers.index(own), f"{path} imports {rest[0]}"
            assert own == "ros" or not (top in ROS or top.endswith("_msgs")), (
                f"{path} imports {top}"
            )


def test_tracking_never_reads_the_map():
    for path in (ROOT / "smlam_ros/tracking").rglob("*.py"):
        assert ["smlam_ros", "map"] not in [name[:2] for name in imports(path)], path


def test_package_xml_has_only_rosdep_keys_and_all_that_is_started():
    # Add a key here only once `rosdep resolve` finds it for Ubuntu 22.04 and 24.04.
    keys = "matplotlib networkx numpy pytest scipy tqdm venv yaml"
    package = ElementTree.parse(ROOT / "package.xml").getroot()
    declared = {entry.text for entry in package if entry.tag.endswith("depend")}
    assert {key for key in declared if "-" in key} <= {f"python3-{key}" for key in keys.split()}
    plans = (ROOT / "smlam_ros/ros/launching/plans.py").read_text()
    started = set(re.findall(r'(?:Program|prefix_of)\(\s*"(\w+)"', plans))
    started -= {"smlam_ros", "navigation2", "nav2_lifecycle_manager"}  # Nav2 is optional
    imported = {top for path in (ROOT / "smlam_ros").rglob("*.py") for top, *_ in imports(path)}
    messages = {top for top in imported if top.endswith(("_msgs", "_srvs", "_interfaces"))}
    assert {"rosbag2_storage_mcap", *started, *messages} <= declared


def test_every_public_name_exists():
    assert [getattr(smlam_ros, name).__name__ for name in smlam_ros.__all__] == smlam_ros.__all__
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == smlam_ros.__version__


def test_the_parameter_reference_is_current():
    command = [sys.executable, "-m", "tools.parameter_table", "--check"]
    assert subprocess.run(command, cwd=ROOT).returncode == 0, "run `make docs`"


@pytest.mark.parametrize(("given", "expected"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, "None")])
def test_blas_gets_one_thread_unless_the_user_says_otherwise(given, expected):
    code = (
        "import os, sys, smlam_ros.cli, smlam_ros.ros; assert 'numpy' not in sys.modules;"
        "smlam_ros.cli.use_one_blas_thread(); print(os.environ.get('OPENBLAS_NUM_THREADS'))"
    )
    clean = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=clean | given, cwd=ROOT, text=True
    )
    assert output.strip() == expected


@pytest.fixture
def source(tmp_path):
    ignored = shutil.ignore_patterns(
        ".*", "*.egg-info", "__pycache__", "build", "install", "log", "out"
    )
    return shutil.copytree(ROOT, tmp_path / "src", ignore=ignored)


@pytest.mark.long
def test_the_command_works_from_a_wheel(source, tmp_path):
    if not all(map(importlib.util.find_spec, ("pip", "wheel", "rosbags", "matplotlib"))):
        pytest.skip("needs pip, wheel and the offline tools")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run(
        [*pip, "--no-index", "--no-compile", "--target", tmp_path / "site", source], check=True
    )
    smlam, env = tmp_path / "site/bin/smlam", os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    for words in ("simulate --out sim --duration 5", "replay sim/bag --out result"):
        subprocess.run([smlam, *words.split()], check=True, cwd=tmp_path, env=env)
    assert (tmp_path / "result/map.png").exists()


def test_colcon_builds_it(source, tmp_path):
    pytest.importorskip("colcon_ros")
    subprocess.run([sys.executable, "-m", "colcon", "build"], check=True, cwd=tmp_path)
    installed = {
        str(p.relative_to(tmp_path / "install/smlam_ros")) for p in tmp_path.glob("install/*/**/*")
    }
    shared = ("launch/vehicle.launch.py", "config/cycab.yaml", "rviz/smlam.rviz", "package.xml")
    shared += ("recipes/nav2.yaml", "urdf/cycab.urdf")
    assert {
        "lib/smlam_ros/smlam_node",
        *(f"share/smlam_ros/{name}" for name in shared),
    } <= installed
    script = ". install/setup.sh && command -v smlam && smlam coverage . --params none"
    ran = subprocess.run(["sh", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert ran.stdout.strip() == str(tmp_path / "install/smlam_ros/lib/smlam_ros/smlam")
    assert "sick_tim" in ran.stderr or "rosbags" in ran.stderr  # it finds the installed presets
