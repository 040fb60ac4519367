import numpy as np
import pytest
from support.floor import FRONT, box, outline, scan_among
from support.scenes import ROOT, feed, inputs_of, scan_of, straight, ticks

from smlam_ros import Odometry, Pipeline, Pose, Settings, Transform, load_map
from smlam_ros.files.grid_file import load_grid, save_grid
from smlam_ros.map.database import Database
from smlam_ros.map.occupancy import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, OccupancyMapper
from smlam_ros.map.scans import Scans
from smlam_ros.map.ties import neighbours_of
from smlam_ros.sensing.view import View

HALL = Settings(detector="wall", range_stddev=0.01)
LANDMARKS = np.array([1 + 1j, 2 - 2j])
VIEW = View(scan_of(background=5.05), np.eye(4), Pose(), Settings())


def scanned(*poses):
    scans = Scans(database := Database())
    for pose in poses:
        database.add_keyframe(pose, kept=True)
        scans.offer(0.0, [(Pose(), VIEW)])
    return scans, database


def scenery(*poses):
    return scanned(*poses)[0].scenery(LANDMARKS)


def cell(grid, point):
    index = (point - grid.origin) / grid.resolution
    inside = 0 <= index.real < grid.cells.shape[1] and 0 <= index.imag < grid.cells.shape[0]
    return grid.cells[int(index.imag), int(index.real)] if inside else UNKNOWN


def test_beams_clear_space_and_echoes_fill_it():
    grid = OccupancyMapper(0.1).render(scenery(Pose()))
    places = [3 + 0.05j, 5.05 + 0.05j, 5.5 + 0.05j, -1 + 0j, 1.01 + 1.01j]
    assert [cell(grid, one) for one in places] == [FREE, OCCUPIED, UNKNOWN, UNKNOWN, OCCUPIED]


def test_the_grid_follows_a_keyframe_and_then_the_one_that_stands_in_for_it():
    mapper, (scans, database) = OccupancyMapper(0.1), scanned(Pose(), Pose(0.1))
    mapper.render(scans.scenery(LANDMARKS))
    database.keyframes.pose[1:, 0] -= 12
    database.add_keyframe(Pose(-12, 30), kept=True)
    scans.offer(0.0, [(Pose(), VIEW)])
    scans.retie(neighbours_of(database, np.array([2, 3])))
    database.remove_keyframes(np.array([2, 3]))
    database.keyframes.pose[1, 0] -= 8
    grid = mapper.render(scans.scenery(LANDMARKS))
    assert cell(grid, -17 + 30.05j) == FREE
    assert [cell(grid, one + 0.05j) for one in (3, 5.05, -17, -14.95)] == [
        UNKNOWN,
        UNKNOWN,
        FREE,
        OCCUPIED,
    ]


@pytest.mark.parametrize("share", [0.1, 0.25])
def test_rain_is_left_out_of_the_grid_and_a_thin_leg_is_not(share):
    random, pipeline, leg = np.random.default_rng(0), Pipeline(HALL), 3.05 + 1.05j
    pipeline.add(Transform(0.0, "base_link", "laser", (0, 0, 0), (0, 0, 0, 1)))
    walls, angles = (
        [*outline(-3 - 4j, 9 - 4j, 9 + 4j, -3 + 4j), *box(leg, 0.04)],
        FRONT[0] + np.arange(541) * np.pi / 540,
    )
    for number, pose in enumerate(straight(50, 0.1)):
        scan = scan_among(walls, pose, random, number / 10, angles)
        drops = np.where(random.random(541) < share, random.uniform(0.3, 3, 541), np.inf)
        feed(
            pipeline,
            [Odometry(number / 10, pose), scan._replace(ranges=np.minimum(scan.ranges, drops))],
        )
    grid = OccupancyMapper(0.1).render(pipeline.estimator.map.scenery())
    inside = [x + 1j * y for x in np.arange(0.05, 8, 0.1) for y in np.arange(-2.95, 3, 0.1)]
    filled = [one for one in inside if cell(grid, one) == OCCUPIED]
    assert cell(grid, leg) == OCCUPIED
    assert len(filled) <= 5


def test_the_ground_that_one_scan_meets_far_ahead_is_left_out():
    scans = Scans(database := Database())
    for number, reach in enumerate((20.05, 12.05, 20.05)):
        database.add_keyframe(Pose(2.0 * number, 0.05), kept=True)
        scans.offer(0.0, [(Pose(), VIEW._replace(scan=scan_of(background=reach)))])
    grid = OccupancyMapper(0.1).render(scans.scenery(LANDMARKS))
    assert [cell(grid, one + 0.05j) for one in (14.05, 24.05)] == [FREE, OCCUPIED]


def test_an_unsure_pose_draws_nothing():
    saved = load_map(ROOT / "test/data/map_version_1.json")  # of another site
    feed(
        pipeline := Pipeline(Settings(), saved._replace(pose=Pose(-9, 5))), inputs_of(ticks()[:200])
    )
    assert OccupancyMapper(0.1).render(pipeline.estimator.map.scenery()) is None


def test_memory_is_bounded_on_a_large_site():
    whole = scenery(*(Pose(10.0 * x, 10.0 * y) for x in range(60) for y in range(60)))
    mapper = OccupancyMapper(0.1)
    mapper.render(whole._replace(scans=whole.scans[:1]))
    grid = mapper.render(whole)
    assert len(whole.scans) <= 1500
    assert grid.cells.size <= MAX_CELLS
    assert cell(grid, next(iter(whole.placed().values())).position + 2) == FREE


def test_a_saved_grid_comes_back_and_is_extended(tmp_path):
    grid = OccupancyMapper(0.1).render(scenery(Pose(yaw=0.4)))
    save_grid(grid, tmp_path / "site.json")
    loaded = load_grid(tmp_path / "site.json")
    assert (loaded.cells == grid.cells).all()
    assert loaded.origin == pytest.approx(grid.origin)
    extended = OccupancyMapper(0.1, loaded).render(scenery(Pose(30)))
    assert [cell(extended, one) for one in (3 + 0j, 15 + 0j, 33 + 0j)] == [FREE, UNKNOWN, FREE]
