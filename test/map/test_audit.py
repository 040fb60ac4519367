"""A doubled or bent map is found without any truth, and a sound one is left alone."""

import functools

import numpy as np
import pytest
from support.floor import ROOM, outline, scan_among
from support.scenes import feed, scan_of, sightings

from benchmarks.scenarios.field import poses_along
from smlam_ros import Odometry, Pipeline, Pose, Settings, State, Transform
from smlam_ros.advice.run import Run
from smlam_ros.map.audit import BENT, DOUBLED

CAMERA = Settings(detector="external", range_stddev=0.03, max_range=20.0)
LAPS = poses_along(4 * np.exp(1j * np.arange(0, 5.6 * np.pi, 0.05)) - 4)
LAPS = [LAPS[0].step_to(pose) for pose in LAPS]
MOUNT = Transform(0.0, "base_link", "laser", (0, 0, 0), (0, 0, 0, 1))


def scattered(seed):
    cells = (2.5 * np.arange(-2, 3)[:, None] + 2.5j * np.arange(0, 4)).ravel()
    return cells + np.random.default_rng(seed).uniform(-0.9, 0.9, 40).view(complex)


def run_of(settings, inputs):
    run, estimates = Run(Pipeline(settings)), []
    for value in inputs:
        for step in feed(run.pipeline, [value]):
            run.add(step)
            estimates.append(step.estimate)
    run.finish()
    return run, estimates


def test_laps_among_the_same_poles_are_ready():
    run, estimates = run_of(CAMERA, sightings(scattered(0), LAPS))
    assert (run.flaws, run.faults()) == ([], [])
    assert {one.state for one in estimates[5:]} == {State.TRACKING}


def test_two_sets_of_landmarks_in_one_place_are_a_doubled_map():
    def inputs():
        yield from sightings(2.5 * scattered(0)[::2], LAPS[:126])
        yield from sightings([], LAPS[126:205], 12.6)
        yield from sightings(2.5 * scattered(0)[1::2], LAPS[205:], 20.5)

    run, estimates = run_of(CAMERA, inputs())
    assert {flaw.kind for flaw in run.flaws} == {DOUBLED}
    assert "looks doubled near (" in run.faults()[0]
    doubted = [one for one in estimates if "the map is doubled" in one.reason]
    assert doubted
    assert {one.state for one in doubted} == {State.DEAD_RECKONING}


def test_poles_on_both_sides_of_a_rack_are_no_copies():
    random = np.random.default_rng(0)
    poles = np.append(np.arange(12) + 0.6j, np.arange(12) + 1.4j) + random.uniform(-0.2, 0.2, 24)
    rack, angles = [(-3 + 1j, 15 + 1j)], np.radians(np.arange(-180, 180, 0.5))
    bend = 16 + 1j - 1j * np.exp(1j * np.linspace(0, np.pi, 22))
    route = np.r_[np.arange(0, 16, 0.15), bend, np.arange(15.85, 0, -0.15) + 2j]

    def inputs():
        yield MOUNT
        for number, pose in enumerate(poses_along(route)):
            scan = scan_of(pose.from_parent(poles), 0.1, angles=angles, stamp=number / 10)
            behind = scan_among(rack, pose, random, angles=angles).ranges
            bright = scan.intensities * (scan.ranges < behind)
            yield Odometry(number / 10, pose)
            yield scan._replace(ranges=np.minimum(scan.ranges, behind), intensities=bright)

    settings = Settings(range_stddev=0.02, reflector_diameter=0.1, free_standing=False)
    run, _ = run_of(settings, inputs())
    assert run.pipeline.estimator.size >= 20
    assert run.flaws == []


@functools.cache
def through_rooms(changed):
    """If `changed`, the room's walls give way one by one to those of a larger one."""
    other = outline(-7 - 5j, 15 - 5j, 15 + 7j, -7 + 7j)
    path, random = (
        poses_along(4 + 0.3j + 1.4 * np.exp(0.1j * np.arange(190))),
        np.random.default_rng(0),
    )
    inputs = [MOUNT]
    for number, pose in enumerate(path):
        walls = [*ROOM[max(number - 90, 0) // 6 * changed : 5], *ROOM[5:], *other]
        inputs += [Odometry(number / 5, pose), scan_among(walls, pose, random, number / 5)]
    return run_of(Settings(detector="wall", min_range=0.1, range_stddev=0.01), inputs)


@pytest.mark.parametrize("changed", [False, True])
def test_beams_through_an_earlier_visits_surfaces_are_a_doubled_map(changed):
    run, estimates = through_rooms(changed)
    assert bool(run.flaws) == changed
    assert (estimates[-1].state is State.TRACKING) != changed


def test_a_false_link_that_tears_the_path_is_a_bent_map():
    pytest.importorskip("rosbags")
    from benchmarks.spoilt import force_false_link

    path = [Pose(0.25 * number) for number in range(260)]
    poles, run = 1.5 * np.arange(48) + 2j * (-1) ** np.arange(48), Run(Pipeline(CAMERA))
    for number, pose in enumerate(path):
        feed(run.pipeline, sightings(poles[abs(poles - pose.position) < 4], [pose], number / 10))
    force_false_link(run.pipeline)
    run.finish()
    assert BENT in {flaw.kind for flaw in run.flaws}


def test_detections_far_noisier_than_stated_are_named():
    random, poles = np.random.default_rng(0), scattered(0)[8:10]
    inputs = (
        value
        for number, pose in enumerate(LAPS)
        for value in sightings(
            poles + random.normal(0, 0.045, 4).view(complex), [pose], number / 10
        )
    )
    settings = Settings(detector="external", range_stddev=0.007, bearing_stddev=0.0012)
    run, estimates = run_of(settings, inputs)
    assert "times as much as range_stddev" in run.faults()[0]
    assert min(one.quality for one in estimates if one.state is State.TRACKING) < 0.7


def test_things_that_stood_there_one_after_the_other_are_no_copy():
    poles, visitors = scattered(0)[::3], scattered(1)[[5, 6, 7, 9, 10, 11, 13, 14]]
    path, inputs = poses_along(4 * np.exp(1j * np.arange(0, 14 * np.pi, 0.05)) - 4), []
    for number, pose in enumerate(path):
        there = visitors[number // 100 :][: number % 100 < 40]
        inputs += sightings([*poles, *there], [path[0].step_to(pose)], number / 10)
    run, _ = run_of(CAMERA, inputs)
    assert run.pipeline.estimator.map.database.tracks.retired.sum() >= 6
    assert not run.flaws
