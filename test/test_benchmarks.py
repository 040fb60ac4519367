"""The benchmark's own machinery, on a short simulated drive."""

import importlib.util
import re

import pytest

pytest.importorskip("rosbags")

from benchmarks import __main__ as runner
from benchmarks.peers import compare, methods
from benchmarks.peers.drive import Tuning


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    return compare.simulated(tmp_path_factory.mktemp("drive"), 20.0)


def test_the_peers_get_the_products_detections_and_its_associations(simulated):
    drive, score = simulated
    ours = methods.product(drive, Tuning(), 60.0)
    named = {one for view in drive.viewpoints for one in view.landmarks} - {None}
    assert len(named) == len(ours.landmarks) > 5
    assert len(ours.poses) == len(drive.viewpoints)
    assert (
        score(ours)["path_rmse"] < score(methods.dead_reckoning(drive, Tuning(), 60.0))["path_rmse"]
    )


@pytest.mark.skipif(not importlib.util.find_spec("gtsam"), reason="needs gtsam")
def test_isam2_is_driven_rightly_and_stops_at_its_cap(simulated):
    drive, score = simulated
    assert score(methods.isam2(drive, Tuning(), 60.0))["path_rmse"] < 0.06
    assert len(methods.isam2(drive, Tuning(), 0.0).poses) == 1


def test_a_block_of_the_page_is_replaced_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "PAGE", page := tmp_path / "page.md")
    page.write_text("a\n<!-- x -->\nold\n<!-- /x -->\nb\n")
    runner.write("x", "new")
    assert page.read_text() == "a\n<!-- x -->\nnew\n<!-- /x -->\nb\n"


def test_every_part_has_its_figures_on_the_page():
    blocks = dict(re.findall(r"<!-- (\w+) -->(.*?)<!-- /\1 -->", runner.PAGE.read_text(), re.S))
    assert [name for name in runner.NAMES if "|" not in blocks[name]] == []
