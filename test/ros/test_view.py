"""What the markers show, without a running node."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from support.live import assert_fit_for_rviz
from support.scenes import feed, inputs_of, ticks

from benchmarks.scenarios.trial import survey
from smlam_ros import Pipeline, Settings, State
from smlam_ros.health import Standing
from smlam_ros.ros.clouds import landmarks_message
from smlam_ros.ros.common import messages
from smlam_ros.ros.news import News
from smlam_ros.ros.trail import Trail
from smlam_ros.ros.view.map_painter import MapPainter
from smlam_ros.simulation.cycab import Cycab


def drawn(pipeline):
    """Return the points of the markers, by their namespace."""
    painter, points = MapPainter("map", 50.0), {}
    painter.draw_map(pipeline)
    markers = painter.message(pipeline, Standing(State.TRACKING, 1.0, "", False)).markers
    assert_fit_for_rviz(markers)
    for marker in markers[1:]:
        points.setdefault(marker.ns, []).extend(complex(p.x, p.y) for p in marker.points)
    return points


def test_a_second_lap_shows_loop_links_and_is_told_once_in_a_while():
    pipeline, told = Pipeline(Settings()), []
    news, drive = News(pipeline), ticks(0, 60)
    for second in range(60):
        feed(pipeline, inputs_of(drive[50 * second : 50 * second + 50]))
        told += [second] * bool(news.of_map())
    assert 1 <= len(told) <= 2
    assert told[0] > 15
    points = drawn(pipeline)
    assert set(points["loops"]) <= set(points["keyframes"])
    assert set(points["triangles"]) <= set(points["verified"])


def test_the_path_follows_its_keyframes():
    pipeline, trail = Pipeline(Settings()), Trail()
    database = pipeline.estimator.map.database
    for value in inputs_of(ticks(1, 6)):
        for step in feed(pipeline, [value]):
            trail.add(step.estimate.stamp, step.estimate.pose, "map", database)
    before = [one.pose.position.y for one in trail.poses()]
    database.keyframes.pose[:, 1] += 2.0
    trail.follow(database)
    assert [one.pose.position.y - 2.0 for one in trail.poses()] == pytest.approx(before, abs=0.1)


def test_moved_missing_and_new_landmarks_are_marked_where_they_are():
    cycab = Cycab(0)
    poles = cycab.pose.from_parent(cycab.world.poles)
    moved, new = abs(poles - 15).argsort()[:2]
    mapped = np.append(np.delete(poles + 0.25 * (np.arange(len(poles)) == moved), new), 12 + 6j)
    pipeline = Pipeline(Settings(mode="localization", initial_pose=(0, 0, 0)), survey(mapped))
    feed(pipeline, inputs_of(ticks(0, 30)))
    points = drawn(pipeline)
    for status, place in {"moved": poles[moved], "new": poles[new], "missing": 12 + 6j}.items():
        assert points[status] == pytest.approx([place], abs=0.3)
        assert np.mean(points[f"{status}_signs"]) == pytest.approx(place, abs=0.3)
    world, troubled = pipeline.estimator.map, pipeline.estimator.census.troubled()
    cloud = landmarks_message(messages.header(0, "map"), world.views.landmarks, troubled)
    statuses = np.frombuffer(cloud.data, "<i4")[5::6]
    assert (statuses[-1], sorted(statuses[statuses > 0])) == (2, [1, 2])


def test_the_markers_of_a_large_map_are_no_more_than_those_of_a_middling_one():
    def count(side):
        poles = 7.0 * (np.arange(side) + 1j * np.arange(side)[:, None]).ravel()
        return sum(map(len, drawn(Pipeline(Settings(mode="localization"), survey(poles))).values()))

    assert count(100) == count(40) < 3_000
