import dataclasses
import functools
import json

import numpy as np
import pytest
from support.scenes import ROOT, feed, mapped, ticks

from benchmarks.scenarios import trial
from smlam_ros import Pipeline, Pose, Settings, SmlamError, State, load_map, save_map
from smlam_ros.files.parameters import load_settings
from smlam_ros.simulation import cycab, hall
from smlam_ros.simulation.hall import Rover

HALL = load_settings(ROOT / "config" / "hall.yaml", [])
BOTH = Settings(detector=("reflector", "wall"), estimator="cekf")


def drive(pipeline, some_ticks, mount=hall.MOUNT):
    """Return each scan's estimate with the true pose."""
    truths = {tick.odometry.stamp: tick.truth for tick in some_ticks}
    inputs = [mount, *(v for tick in some_ticks for v in (tick.odometry, tick.scan) if v)]
    steps = feed(pipeline, inputs)
    return [(s.estimate, truths[s.estimate.stamp]) for s in steps if s.estimate.stamp in truths]


def errors(pairs, start):
    return np.array([abs(start.then(one.pose).position - true.position) for one, true in pairs])


@functools.cache
def tour(seconds=70):
    rover = Rover(0)
    return tuple(rover.drive(seconds)), rover.world


@functools.cache
def plan():
    pipeline = Pipeline(HALL)
    return drive(pipeline, tour()[0][:2400]), pipeline.snapshot()


def faces_of(saved, start, world):
    """Return the true face that each wall lies on, and how far off the worst of them is."""
    ends = start.to_parent(np.array([(one.start, one.end) for one in saved.walls]))
    first, along = world.faces[:, 0], np.diff(world.faces).ravel()
    share = ((ends[:, :, None] - first) / along).real.clip(0, 1)
    gaps = abs(ends[:, :, None] - first - share * along).max(1)
    return gaps.argmin(1).tolist(), gaps.min(1).max()


def test_a_hall_is_mapped_with_single_walls_and_no_people():
    (pairs, saved), start = plan(), tour()[0][0].truth
    assert errors(pairs, start).max() < 0.1
    assert {one.state for one, _ in pairs[30:]} == {State.TRACKING}
    faces, worst = faces_of(saved, start, tour()[1])
    assert worst < 0.3
    assert len(set(faces)) >= 20
    assert len(faces) <= len(set(faces)) + 2  # a pillar's shadow may leave a wall in two pieces


def test_staring_verifies_no_wall_and_still_lets_the_vehicle_set_off():
    rover, pipeline = Rover(0), Pipeline(HALL)
    rover.cruise_speed = 0.0
    pairs = drive(pipeline, list(rover.drive(5)))
    assert pipeline.snapshot().walls == ()
    assert pairs[-1][0].state is State.TRACKING


def test_a_map_of_walls_is_saved_whole(tmp_path):
    saved = plan()[1]
    save_map(saved, tmp_path / "map.json")
    assert load_map(tmp_path / "map.json").walls == saved.walls
    assert json.loads((tmp_path / "map.json").read_text())["version"] == 4  # as it has keyframes
    both = load_map(ROOT / "test/data/map_version_2.json")
    assert Pipeline(Settings(), both).snapshot().walls == both.walls


def test_a_map_that_the_detector_cannot_use_is_refused():
    with pytest.raises(SmlamError, match="add wall to detector"):
        Pipeline(Settings(), plan()[1])
    with pytest.raises(SmlamError, match="add reflector or trunk to detector"):
        Pipeline(HALL, mapped(1, 12))


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("mode", ["slam", "localization"])
def test_a_saved_map_corrects_a_rough_pose(mode, released):
    saved = load_map(ROOT / "test/data/released_hall.json") if released else plan()[1]
    later, start = tour()[0][2400:], tour()[0][0].truth
    rough = start.step_to(later[0].truth).then(Pose(0.6, -0.5, 0.1))
    pipeline = Pipeline(dataclasses.replace(HALL, mode=mode, initial_pose=rough), saved)
    pairs = drive(pipeline, later)
    tracking = [pair for pair in pairs if pair[0].state is State.TRACKING]
    assert len(tracking) > 0.9 * len(pairs)
    assert errors(tracking, start).max() < 0.1
    if mode == "localization":
        after = np.array([one[:2] for one in pipeline.snapshot().walls])
        assert after == pytest.approx(np.array([one[:2] for one in saved.walls]))


def test_a_wrong_pose_is_not_confirmed():
    later, start = tour()[0][2400:], tour()[0][0].truth
    wrong = start.step_to(later[0].truth).then(Pose(3.0, 2.0, 0.8))
    pipeline = Pipeline(dataclasses.replace(HALL, initial_pose=wrong), plan()[1])
    pairs = drive(pipeline, later)
    assert pairs[0][0].state is State.INITIALIZING
    assert errors([pair for pair in pairs if pair[0].sure], start).max(initial=0) < 0.15
    assert faces_of(pipeline.snapshot(), start, tour()[1])[1] < 0.3


@pytest.mark.parametrize("mode", ["slam", "localization"])
def test_walls_alone_are_searched(mode):
    pipeline = Pipeline(dataclasses.replace(HALL, mode=mode), plan()[1]._replace(pose=None))
    pairs = drive(pipeline, tour()[0][2400:])
    assert pairs[0][0].pose is None
    assert pairs[-1][0].state is State.TRACKING
    assert errors([pair for pair in pairs if pair[0].pose], tour()[0][0].truth).max() < 0.15


@pytest.mark.parametrize("mode", ["slam", "localization"])
def test_a_fix_among_walls_stands_when_the_next_scans_show_none(mode):
    pipeline = Pipeline(dataclasses.replace(HALL, mode=mode), plan()[1]._replace(pose=None))
    later = iter(tour()[0][2400:])
    while not (pipeline.last and pipeline.last.pose):
        drive(pipeline, [next(later)])
    blind = [next(later) for _ in range(60)]
    blind = [
        tick._replace(scan=tick.scan and tick.scan._replace(ranges=tick.scan.ranges + np.inf))
        for tick in blind
    ]
    assert drive(pipeline, blind)[-1][0].state is not State.LOST
    assert pipeline.estimator._last.local_map.pose_covariance[0, 0] < 0.3**2


def carried(step):
    rover, pipeline = Rover(0), Pipeline(HALL)
    start = rover.pose
    drive(pipeline, list(rover.drive(30)))
    before = pipeline.snapshot()
    rover.pose, rover.cruise_speed = rover.pose.then(step), 0.3
    return drive(pipeline, list(rover.drive(5))), start, before, pipeline.snapshot()


@pytest.mark.parametrize("step", [Pose(0.1, 0.15, 0.08), Pose(-0.7, 0.5, 0.12)])
def test_the_pose_survives_a_slip(step):
    pairs, start, _, after = carried(step)
    assert errors([pair for pair in pairs if pair[0].sure], start).max() < 0.1
    assert pairs[-1][0].state is State.TRACKING
    assert faces_of(after, start, tour()[1])[1] < 0.3


@pytest.mark.parametrize("step", [Pose(-2.5, 1.5, 0.8), Pose(1.0, -4.0, 2.0)])
def test_a_vehicle_that_is_carried_off_says_so_and_spares_its_map(step):
    pairs, start, _, after = carried(step)
    assert pairs[1][0].state is not State.TRACKING
    assert errors([pair for pair in pairs[1:] if pair[0].sure], start).max(initial=0) < 0.15
    assert pairs[-1][0].state in (State.LOST, State.TRACKING)  # it may have found itself again
    assert faces_of(after, start, tour()[1])[1] < 0.3


@pytest.mark.long
def test_a_pillar_that_is_taken_away_leaves_the_map():
    rover, pipeline = Rover(0, people=0), Pipeline(HALL)
    start, world = rover.pose, rover.world
    drive(pipeline, list(rover.drive(30)))
    pillars = [face // 4 for face in faces_of(pipeline.snapshot(), start, world)[0] if face >= 4]
    gone = max(pillars, key=pillars.count)
    keep = np.arange(len(world.faces)) // 4 != gone
    rover.world = world._replace(faces=world.faces[keep], shiny=world.shiny[keep])
    rover.place(0)
    pipeline.set_pose(Pose())
    drive(pipeline, list(rover.drive(30)))
    assert gone not in [face // 4 for face in faces_of(pipeline.snapshot(), start, world)[0]]


@pytest.mark.long
def test_mapping_goes_on_after_a_covered_stretch_and_joins_up_at_the_loop():
    pytest.importorskip("matplotlib")
    from benchmarks.wall_loop import loop

    result = loop(0, 20 + 14j, 4.0, 0.0, blind=30.0)
    assert result.arrived > 3
    assert result.ended < 0.8
    assert result.doubled < 5


@pytest.mark.long
def test_one_stray_cross_wall_does_not_slide_a_loop_along_its_corridor():
    pytest.importorskip("matplotlib")
    from benchmarks.wall_loop import loop

    assert loop(2, 45 + 30j, 6.0, 0.0).ended < 0.3


def test_switching_modes_keeps_the_pose():
    pipeline, (some, _) = Pipeline(HALL), tour()
    for part, mode in enumerate(("slam", "localization", "slam")):
        pipeline.set_mode(mode)
        pairs = drive(pipeline, some[600 * part : 600 * (part + 1)])
        assert errors(pairs, some[0].truth).max() < 0.1
        assert pairs[-1][0].state is State.TRACKING


@pytest.mark.long
def test_the_search_for_structure_squares_the_walls():
    def skew(saved):
        turns = np.array([(one.end - one.start) / abs(one.end - one.start) for one in saved.walls])
        return np.std(np.angle(turns**4 / (turns**4).mean()))

    skews = []
    for structure in (False, True):
        pipeline = Pipeline(dataclasses.replace(BOTH, detector="wall", wall_structure=structure))
        drive(pipeline, tour()[0][:1200])
        skews.append(skew(pipeline.snapshot()))
    assert skews[1] < skews[0]


def test_walls_hold_the_pose_where_reflectors_run_out():
    def darkened(tick):
        dark = tick.scan and 15 < tick.odometry.stamp - cycab.START < 35
        return tick._replace(scan=tick.scan._replace(intensities=np.zeros(361))) if dark else tick

    some, worst = [darkened(tick) for tick in ticks()], []
    for settings in (Settings(estimator="cekf"), BOTH):  # scan matching would hold the pose too
        pipeline = Pipeline(dataclasses.replace(settings, scan_matching="never"))
        estimated, true = trial.paths(outcomes := trial.run(pipeline, some))
        worst.append(abs(trial.score_path(estimated, true)[1].to_parent(estimated) - true).max())
    assert worst[1] < min(0.15, worst[0] / 3)
    assert {one.step.estimate.state for one in outcomes[30:]} == {State.TRACKING}
    assert len(pipeline.snapshot().landmarks) <= 14


def test_with_walls_the_reflectors_still_find_a_vehicle_that_is_carried_off():
    car, pipeline = cycab.Cycab(1), Pipeline(BOTH)
    start = car.pose
    drive(pipeline, list(car.drive(50)), cycab.MOUNT)
    car.place(400)
    pairs = drive(pipeline, list(car.drive(12)), cycab.MOUNT)[10:]
    assert errors([pair for pair in pairs if pair[0].state is State.TRACKING], start).max() < 0.5
    assert pairs[-1][0].state is State.TRACKING
    assert len(pipeline.snapshot().landmarks) == 14


def test_walls_are_added_to_a_map_of_poles():
    pipeline = Pipeline(BOTH, mapped()._replace(pose=None))
    pairs = drive(pipeline, ticks()[:800], cycab.MOUNT)
    assert errors([p for p in pairs if p[0].state is State.TRACKING], ticks()[0].truth).max() < 0.3
    assert len(pipeline.snapshot().walls) >= 4


@pytest.mark.parametrize(
    ("assignments", "reason"),
    [
        (["detector=[reflector, trunk]"], "each pole twice"),
        (["detector=[external, wall]", "estimator=cekf"], "reads no scans"),
        (["wall_structure=true"], "needs wall"),
        (["detector=reflector,wall"], "square brackets"),
        (["detector=[reflector, walls]"], "did you mean 'wall'"),
        (["detector=[]"], "must be text"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_reason(assignments, reason):
    with pytest.raises(SmlamError, match=reason):
        load_settings(None, assignments)


def test_a_map_of_version_2_opens_whole():
    saved = load_map(ROOT / "test/data/map_version_2.json")
    assert saved.walls == ((-2j, 6 - 2j, 0.011, 0.004), (6 - 2j, 6 + 3j, 0.012, 0.005))
    again = Pipeline(BOTH, saved).snapshot()
    assert np.array(again.walls) == pytest.approx(np.array(saved.walls))
    assert again.landmarks == saved.landmarks


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('"end": [6.0, -2.0]', '"end": [0.0, -2.0]', r"walls\[0\] ends where it starts"),
        ("0.012", "0", r"stddevs of walls\[1\]"),
        ("[6.0, 3.0]", "[6.0, NaN]", r"'end' of walls\[1\]"),
        ('"walls"', '"wall"', "has no 'walls'"),
    ],
)
def test_a_damaged_wall_is_refused_by_its_place(old, new, reason, tmp_path):
    text = (ROOT / "test/data/map_version_2.json").read_text()
    (tmp_path / "map.json").write_text(text.replace(old, new))
    with pytest.raises(SmlamError, match=reason):
        load_map(tmp_path / "map.json")


@pytest.mark.long
def test_a_loop_that_arrives_far_off_is_not_closed_on_the_first_stretch_of_corridor_that_fits():
    from benchmarks.wall_loop import loop

    result = loop(2, 45 + 30j, 6.0, 0.0, blind=15.0)
    assert result.arrived > 10
    assert result.ended < 0.2
