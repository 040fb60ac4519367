import numpy as np
import pytest
from smlam_ros.mapping.keyframes import Keyframes
from support.scenes import scan_of

from smlam_ros import Pose, Settings, State
from smlam_ros.files.grid_file import load_grid, save_grid
from smlam_ros.localization.estimate import Estimate
from smlam_ros.map.occupancy import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, OccupancyMapper
from smlam_ros.sensing.view import View

LANDMARKS = {0: 1 + 1j, 1: 2 - 2j}
VIEW = View(scan_of(background=5.05), np.eye(4), Pose(), Settings())


def keyframes(*poses, sure=True):
    frames = Keyframes()
    for pose in poses:
        estimate = Estimate(0.0, pose, np.zeros((3, 3)), State.TRACKING, "", np.zeros(0))
        frames.offer(estimate._replace(sure=sure, anchors=tuple(LANDMARKS.items())), VIEW)
    return frames.all()


def cell(grid, point):
    index = (point - grid.origin) / grid.resolution
    inside = 0 <= index.real < grid.cells.shape[1] and 0 <= index.imag < grid.cells.shape[0]
    return grid.cells[int(index.imag), int(index.real)] if inside else UNKNOWN


def test_beams_clear_space_and_echoes_fill_it():
    grid = OccupancyMapper(0.1).render(keyframes(Pose()), LANDMARKS)
    places = [3 + 0.05j, 5.05 + 0.05j, 5.5 + 0.05j, -1 + 0j, 1.01 + 1.01j]
    assert [cell(grid, one) for one in places] == [FREE, OCCUPIED, UNKNOWN, UNKNOWN, OCCUPIED]


def test_the_grid_follows_the_landmarks():
    mapper, frames = OccupancyMapper(0.1), keyframes(Pose())
    mapper.render(frames, LANDMARKS)
    grid = mapper.render(frames, {one: point - 20 for one, point in LANDMARKS.items()})
    assert [cell(grid, one + 0.05j) for one in (3, 5.05, -17, -14.95)] == [
        UNKNOWN,
        UNKNOWN,
        FREE,
        OCCUPIED,
    ]


def test_an_unsure_pose_draws_nothing():
    assert OccupancyMapper(0.1).render(keyframes(Pose(), sure=False), {}) is None


def test_memory_is_bounded_on_a_large_site():
    frames = keyframes(*(Pose(10.0 * x, 10.0 * y) for x in range(60) for y in range(60)))
    mapper = OccupancyMapper(0.1)
    mapper.render(frames[:1], LANDMARKS)
    grid = mapper.render(frames, LANDMARKS)
    assert len(frames) <= 1500
    assert grid.cells.size <= MAX_CELLS
    assert cell(grid, frames[0].pose.position + 2) == FREE


def test_a_saved_grid_comes_back_and_is_extended(tmp_path):
    grid = OccupancyMapper(0.1).render(keyframes(Pose(yaw=0.4)), LANDMARKS)
    save_grid(grid, tmp_path / "site.json")
    loaded = load_grid(tmp_path / "site.json")
    assert (loaded.cells == grid.cells).all()
    assert loaded.origin == pytest.approx(grid.origin)
    extended = OccupancyMapper(0.1, loaded).render(keyframes(Pose(30)), LANDMARKS)
    assert [cell(extended, one) for one in (3 + 0j, 15 + 0j, 33 + 0j)] == [FREE, UNKNOWN, FREE]
