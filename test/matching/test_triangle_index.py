import itertools
from concurrent.futures import Future

import numpy as np
import pytest
from support.scenes import feed, sightings, straight

from benchmarks.scenarios import field, trial
from smlam_ros import Pipeline, Settings, State
from smlam_ros.matching import search
from smlam_ros.matching.relocation import triangle_index
from smlam_ros.matching.relocation.triangle_index import TriangleIndex
from smlam_ros.sensing.shedding import LoadShedder

GRID = (3.0 * np.arange(9)[:, None] + 3j * np.arange(9)).ravel()


@pytest.mark.parametrize("points", [field.scattered(np.random.default_rng(0), 90, 9 + 9j), GRID])
def test_it_holds_each_triangle_of_neighbours_once(monkeypatch, points):
    monkeypatch.setattr(triangle_index, "_BATCH", 20)
    index = TriangleIndex(points, np.zeros(len(points)))
    wanted = {
        tuple(sorted((own, *two)))
        for own, *near in index.tree.query(index.tree.data, 13)[1].tolist()
        for two in itertools.combinations(near, 2)
    }
    assert sorted(map(tuple, np.sort(index._corners).tolist())) == sorted(wanted)


def test_live_scans_do_not_wait_for_the_index_of_a_large_map(monkeypatch):
    jobs = []
    monkeypatch.setattr(
        search, "in_background", lambda *job: jobs.append((Future(), *job)) or jobs[-1][0]
    )
    poles = field.scattered(np.random.default_rng(1), 600, 60 + 60j)
    settings = Settings(mode="localization", detector="external", max_range=12, range_stddev=0.02)
    pipeline = Pipeline(
        settings, trial.survey(poles), _shedder=LoadShedder(itertools.count().__next__)
    )
    steps = feed(pipeline, sightings(poles, straight(5)))
    assert [step.estimate.state for step in steps] == [State.INITIALIZING] * 5
    ((future, build, *arguments),) = jobs
    future.set_result(build(*arguments))
    found = feed(pipeline, sightings(poles, straight(12)[5:], 0.5))[-1].estimate
    assert found.state is State.TRACKING
    assert found.pose == pytest.approx(straight(12)[-1], abs=0.01)
