"""Builds with pip and with colcon. A `[project]` table in pyproject.toml would break colcon."""

from glob import glob
from xml.etree import ElementTree

from setuptools import find_packages, setup

PACKAGE = ElementTree.parse("package.xml").getroot()
SHARE = "share/smlam_ros"

setup(
    name="smlam_ros",
    version=PACKAGE.findtext("version"),
    description=PACKAGE.findtext("description"),
    license=PACKAGE.findtext("license"),
    packages=find_packages(include=["smlam_ros*"]),
    package_data={"smlam_ros": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/smlam_ros"]),
        (SHARE, ["package.xml"]),
        (f"{SHARE}/hook", ["resource/path.dsv"]),  # with colcon.pkg, it puts `smlam` on the PATH
        (f"{SHARE}/launch", glob("launch/*.py")),
        (f"{SHARE}/config", glob("config/*.yaml")),
        (f"{SHARE}/config/recordings", glob("config/recordings/*.yaml")),
        (f"{SHARE}/recipes", glob("recipes/*")),
        (f"{SHARE}/urdf", glob("urdf/*.urdf")),
        (f"{SHARE}/rviz", glob("rviz/*.rviz")),
    ],
    python_requires=">=3.10",
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "networkx>=2.4",
        "PyYAML",
        # Only the `smlam` command imports these; the nodes run without them.
        "rosbags>=0.11",
        "lz4",
        "backports.zstd; python_version < '3.14'",
        "matplotlib>=3.5",
        "tqdm",
    ],
    extras_require={"test": ["pytest"], "xlsx": ["openpyxl"]},
    entry_points={
        "console_scripts": [
            "smlam = smlam_ros.cli:main",
            "smlam_homing = smlam_ros.ros:smlam_homing",
            "smlam_node = smlam_ros.ros:smlam_node",
            "smlam_simulator = smlam_ros.ros:smlam_simulator",
        ]
    },
)
