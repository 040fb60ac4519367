import csv

import numpy as np
import pytest
from support.scenes import feed, inputs_of, points_of, sightings, straight, ticks

from benchmarks.scenarios import trial
from smlam_ros import Pipeline, Settings, load_map
from smlam_ros.files.landmark_table import save_landmark_table
from smlam_ros.simulation.cycab import Cycab

POLES = np.array([6 + 3j, 9 - 4j, 14 + 2j, 4 - 6j, -2 + 5j, 1 + 8j, 11 + 7j, -3 - 3j])
SHARP = {"detector": "external", "range_stddev": 0.01, "bearing_stddev": 0.001}


def statuses(pipeline):
    return [entry.status for entry in pipeline.estimator.census.entries()]


@pytest.mark.parametrize("bump", [0.05, 0.3])
@pytest.mark.parametrize("mode", ["localization", "slam"])
def test_a_surveyed_pole_that_has_moved_is_reported_and_stops_pulling(mode, bump):
    settings = Settings(**SHARP, mode=mode, initial_pose=(0, 0, 0))
    pipeline, path = Pipeline(settings, trial.survey(POLES)), straight(60)
    feed(pipeline, sightings(POLES + bump * (np.arange(8) == 0), path))
    assert statuses(pipeline) == ["moved"] + ["ok"] * 7
    assert pipeline.estimator.census.entries()[0].offset == pytest.approx(bump, abs=0.01)
    assert abs(pipeline.last.pose.position - path[-1].position) < 0.001
    assert (points_of(pipeline.snapshot()) == POLES).all()


def test_mapping_on_repairs_a_mapped_pole():
    feed(first := Pipeline(Settings(**SHARP)), sightings(POLES, straight(40)))
    second = Pipeline(Settings(**SHARP, initial_pose=(0, 0, 0)), first.snapshot())
    now = POLES + 0.2j * (np.arange(8) == 2)
    feed(second, sightings(now, straight(60)))
    gaps = abs(points_of(second.snapshot())[:, None] - now)
    assert gaps.shape == (8, 8)
    assert gaps.min(0).max() < 0.005


def test_missing_and_new_poles_are_listed_and_the_table_loads_as_a_survey(tmp_path):
    cycab = Cycab(1)
    absent = cycab.pose.to_parent(6 + 2.5j)
    survey = trial.survey(np.append(cycab.world.poles[1:], absent))
    pipeline = Pipeline(Settings(mode="localization", initial_pose=tuple(cycab.pose)), survey)
    feed(pipeline, inputs_of(ticks()))
    path = tmp_path / "landmarks.csv"
    save_landmark_table(pipeline.estimator.census.entries(), survey.landmarks, path)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [row["status"] for row in rows] == ["ok"] * 13 + ["missing", "new"]
    assert (int(rows[13]["seen"]), int(rows[13]["expected"]) >= 20) == (0, True)
    assert abs(points_of(load_map(path))[-1] - cycab.world.poles[0]) < 0.1
