"""The real recordings and other people's bags. They are not part of the project."""

import importlib.util

import pytest

from .scenes import ROOT

SHARED = ROOT.parent / "shared"
needs_recordings = pytest.mark.skipif(
    not (SHARED / "recordings").exists() or not importlib.util.find_spec("rosbags"),
    reason="needs rosbags, and the real recordings in ../shared",
)


def assert_carpark_figures(figures):
    # A batch optimum reaches 0.058 m, and MRPT's EKF 0.117 m with a map error of 0.044 m.
    assert figures["coverage"] > 0.98
    assert figures["path_rmse"] <= 0.14
    assert figures["map_rmse"] <= 0.05
    assert figures["landmarks_missed"] == 0
    assert figures["landmarks_extra"] <= 1
