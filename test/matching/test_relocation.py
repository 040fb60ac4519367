"""Quick seeded cases of the relocation benchmarks."""

import pytest

pytest.importorskip("matplotlib")

from support.scenes import feed, inputs_of, mapped, ticks

from benchmarks import false_fixes, kidnapping, loop, tanaka
from smlam_ros import Pipeline, Pose, Settings, State


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long
def test_tanakas_world_with_three_quarters_of_the_landmarks_moved(seed):
    assert tanaka.crossing(seed, 0.75).error < 2


@pytest.mark.parametrize("order", ["depth_first", "breadth_first"])
def test_the_other_orders_find_an_unchanged_world(order):
    assert tanaka.crossing(0, 0.0, order, reach=25).error < 2


@pytest.mark.parametrize("kind", false_fixes.KINDS)
def test_no_fix_on_a_wrong_or_symmetric_map(kind):
    fixed, reason = false_fixes.drive(kind, 1, seconds=20)
    assert not fixed
    assert ("searching" if "map" in kind else "more than one way") in reason


@pytest.mark.parametrize("kind", false_fixes.TRAPS)
def test_no_trap_makes_it_track_at_a_wrong_pose(kind):
    assert not false_fixes.trapped(kind, 0)


@pytest.mark.long
def test_a_kidnapping_is_found_where_no_beam_passes_through_a_landmark():
    results, score = kidnapping.kidnappings(3, 2)
    assert max(result.misled for result in results) <= 1.1
    assert (score.missed, score.extra) == (0, 0)


def test_a_wrong_aisle_in_a_nearly_square_grid_is_not_confirmed():
    assert not false_fixes.trapped("a given pose one aisle off", 50016)


@pytest.mark.parametrize("seed", [50007, 50032, 50102])
def test_three_chance_matches_among_many_things_confirm_no_pose(seed):
    assert not false_fixes.trapped("a given pose on another site's map", seed)


@pytest.mark.parametrize("seed", [2, 4, 64])
def test_an_unmapped_avenue_is_not_taken_for_one_that_is_planted_alike(seed):
    assert not false_fixes.trapped("no pose, on an unmapped avenue like a mapped one", seed)


@pytest.mark.parametrize("seed", [44, 45])
def test_four_poles_that_are_their_own_mirror_image_are_no_fix(seed):
    assert not false_fixes.drive("mirrored map", seed, seconds=45)[0]


@pytest.mark.parametrize("seed", range(2))
def test_a_kidnapping_is_noticed_and_leaves_the_map_unharmed(seed):
    results, score = kidnapping.kidnappings(seed, 2)
    assert max(one.noticed for one in results) <= 2
    assert max(one.recovered for one in results) < 15
    assert (score.missed, score.extra) == (0, 0)
    assert score.rmse < 0.02


@pytest.mark.parametrize("estimator", ["gpf", "cekf"])
def test_a_loop_that_arrives_ten_metres_off_is_closed(estimator):
    result = loop.loop(2, estimator)
    assert result.arrived > 10
    assert result.ended < 2
    assert result.duplicates == 0


@pytest.mark.long
@pytest.mark.parametrize("seed", [8, 12])
def test_a_loop_closes_from_far_off_and_on_a_curve_too_gentle_to_show_the_turn_scale(seed):
    result = loop.loop(seed)
    assert result.ended < 2
    assert result.duplicates == 0


@pytest.mark.long
@pytest.mark.parametrize("seed", [8, 9], ids=["beyond the active regions", "past a look-alike"])
def test_the_filter_waits_for_the_true_loop_and_closes_it(seed):
    result = loop.loop(seed, "cekf")
    assert result.ended < 4
    assert result.duplicates == 0


def test_there_is_no_pose_until_the_vehicle_is_found():
    pipeline = Pipeline(Settings(mode="localization"), mapped()._replace(pose=None))
    feed(pipeline, inputs_of(ticks()[400:403]))
    assert pipeline.now() is None
    assert pipeline.last.state is State.INITIALIZING
    feed(pipeline, inputs_of(ticks()[403:800]))
    true = ticks()[0].truth.step_to(ticks()[799].truth)
    assert abs(pipeline.now().pose.position - true.position) < 0.3


@pytest.mark.parametrize("mode", ["slam", "localization"])
def test_a_wrong_initial_pose_is_overruled(mode):
    pipeline = Pipeline(Settings(mode=mode), mapped()._replace(pose=Pose(9, -6, 2)))
    steps = feed(pipeline, inputs_of(ticks()[:600]))
    true = {tick.odometry.stamp: ticks()[0].truth.step_to(tick.truth) for tick in ticks()}
    tracked = [step.estimate for step in steps if step.estimate.state is State.TRACKING]
    assert steps[0].estimate.covariance[0, 0] > 0.5
    assert len(tracked) > 100
    assert max(abs(one.pose.position - true[one.stamp].position) for one in tracked) < 0.3
    assert len(pipeline.snapshot().landmarks) == len(mapped().landmarks)
