"""Only a beam that is known to have gone somewhere shows free space."""

import math

import numpy as np
import pytest
from support.scenes import feed, scan_of

from smlam_ros import Odometry, Pipeline, Pose, Scan, Settings
from smlam_ros.map.database import Database
from smlam_ros.map.occupancy import FREE, OccupancyMapper
from smlam_ros.map.scans import Scans
from smlam_ros.sensing.observations import Observation, in_base_frame
from smlam_ros.sensing.odometry import OdometryHistory
from smlam_ros.sensing.view import View, ZeroRanges

MASKS = [math.nan, -math.inf, 0.0, 0.01]
LEFT = slice(200, None)  # beyond 10°
POLES = np.array(
    [complex(2.9 * n + n * n % 5 / 4, (-1) ** n * (2 + n % 3 / 2)) for n in range(1, 12)]
)


def masked(scan, value):
    scan = scan._replace(ranges=scan.ranges.copy(), range_min=0.05, frame="base_link")
    scan.ranges[LEFT] = value
    return scan


def view_of(scan):
    return View(scan, np.eye(4), Pose(), Settings())


def survivors(standing, spoil):
    """Map POLES, pass those still standing three times, and say which are left in the map."""
    pipeline = Pipeline(Settings())
    there, back = np.arange(0, 20, 0.2), np.arange(20, 0, -0.2)
    for number, x in enumerate([*there, *back, *there, *back]):
        first_pass = number < len(there)
        scan = scan_of((POLES if first_pass else standing) - x, stamp=number / 5)
        scan = spoil(scan._replace(frame="base_link"), first_pass)
        feed(pipeline, [Odometry(scan.stamp, Pose(x)), scan])
    found = np.array([complex(pole.x, pole.y) for pole in pipeline.snapshot().landmarks])
    return abs(POLES[:7, None] - found).min(1) < 0.2


@pytest.mark.parametrize("value", MASKS[:3])
def test_a_masked_sector_retires_no_pole(value):
    assert survivors(POLES, lambda scan, first: scan if first else masked(scan, value)).all()


@pytest.mark.parametrize("no_return", [math.inf, 81.9, 0.0])
def test_a_pole_that_is_gone_is_retired_on_open_ground(no_return):
    def driver(scan, _):
        return scan._replace(ranges=np.where(np.isinf(scan.ranges), no_return, scan.ranges))

    assert np.flatnonzero(~survivors(np.delete(POLES, 4), driver)).tolist() == [4]


def test_zeros_stay_a_mask_among_walls_and_beside_beams_that_come_and_go():
    zeros, room = ZeroRanges(), scan_of(background=8)
    zeros.open_beams(room)
    assert not zeros.open_beams(masked(room, 0.0)).any()
    for _ in range(2):
        zeros.open_beams(masked(room, 0.0))
        beams = zeros.open_beams(masked(scan_of(background=0), 0.0))
    assert beams[:200].all()
    assert not beams[LEFT].any()


@pytest.mark.parametrize("value", MASKS)
def test_a_masked_sector_clears_no_cell(value):
    view = view_of(masked(scan_of(background=8), value))
    assert (view.sees_through(3 - 3j), view.sees_through(3 + 3j)) == (True, False)
    (scans := Scans(Database())).offer(0.0, [(Pose(), view)])
    grid = OccupancyMapper(0.1).render(scans.scenery(np.zeros(0, complex)))
    rows, columns = np.nonzero(grid.cells == FREE)
    free = grid.origin + 0.1 * (columns + 1j * rows)
    assert len(free) > 1_000
    assert np.angle(free[abs(free) > 2]).max() < math.radians(14)


@pytest.mark.parametrize("value", MASKS[:3])
def test_a_masked_sector_carves_no_wall(value):
    pipeline, rays = (
        Pipeline(Settings(detector="wall", range_stddev=0.01)),
        np.exp(1j * scan_of().angles()),
    )
    lengths = []
    for stretch in (np.arange(0, 4, 0.1), np.arange(4, 0, -0.1)):
        for x in stretch:
            stamp = pipeline.tally.received["scans"] / 5
            room = np.minimum((9 - x) / rays.real, 3 / (abs(rays.imag) + 1e-9))
            scan = scan_of(stamp=stamp)._replace(ranges=room, frame="base_link")
            feed(pipeline, [Odometry(stamp, Pose(x)), masked(scan, value) if lengths else scan])
        lengths.append(sorted(abs(wall.end - wall.start) for wall in pipeline.snapshot().walls))
    assert len(lengths[0]) == 3
    assert lengths[1] == pytest.approx(lengths[0], abs=0.1)


def test_what_a_turning_sweep_hit_is_not_seen_through():
    ranges, tick = np.full(361, 20.0), 0.1 / 360
    ranges[300] = 10.0
    scan = Scan(0.0, "laser", -math.pi / 2, math.pi / 360, ranges, np.zeros(0), tick)
    view = View(scan, np.eye(4), Pose(1.0, 0.0, 1.0), Settings())
    assert not view.sees_through(view.echoes()[300])
    assert view.sees_through(view.echoes()[288] / 2)


def test_a_turn_that_begins_within_a_sweep_is_undone_beam_by_beam():
    history = OdometryHistory(10.0)
    for tick in range(9):
        history.add(tick * 0.03, Pose(yaw=max(tick - 4, 0) * 0.03), Pose())
    _, velocity, bends, lag = history.sweep(0.09, 0.12, delay=0.03)
    scan = Scan(0.09, "laser", 0.0, 0.01, np.full(120, 10.0), np.zeros(0), 0.001)
    view = View(scan, np.eye(4), velocity, Settings(), bends=bends)
    turns = np.maximum(0.001 * np.arange(120) - 0.06, 0)
    assert np.angle(view.echoes()) == pytest.approx(scan.angles() + turns, abs=1e-6)
    seen = Observation(10.0, 0.0, 0.0, 1.0, 1.0, delay=0.07)
    (point,) = in_base_frame([seen], np.eye(4), velocity, bends, 0.12).points
    assert (np.angle(point), lag.yaw) == pytest.approx((0.01, 0.0), abs=1e-6)
