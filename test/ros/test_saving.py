"""No way of dropping a map loses it. The node runs in its own process, over real DDS."""

import signal
import time

import pytest

pytest.importorskip("rclpy")

from std_srvs.srv import Trigger
from support.live import PATIENCE, Peer
from support.scenes import inputs_of, mapped, sightings, straight, ticks

from smlam_ros import load_map, save_map
from smlam_ros.ros.common import messages

POLES = [6 + 3j, 9 - 4j, 14 + 2j, 4 - 6j]
UNWRITABLE = "/dev/null/site.json"  # permissions would not stop root
BROKEN_GRID = """
from smlam_ros.map.occupancy import OccupancyMapper
OccupancyMapper.render = lambda *_: 1 / 0
"""
STUCK_GRID = """
import time
from smlam_ros.map.occupancy import OccupancyMapper
OccupancyMapper.render = lambda *_: time.sleep(3600)
"""
SLOW_SCANS = """
import time
from smlam_ros.sensing import inputs
read = inputs.read_detections
inputs.read_detections = lambda m: (time.sleep(0.1 * (not m.poses)), read(m))[1]
"""


def test_a_map_that_cannot_be_saved_is_never_dropped(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    save_map(mapped(1, 6), other := tmp_path / "other.json")
    with Peer(detector="external", save_file=UNWRITABLE) as peer:
        peer.connect().play(sightings(POLES, straight(20)))
        assert peer.set("map_file", str(other)).successful
        for service in ("reset_map", "load_map"):
            response = peer.call(Trigger, service)
            assert not response.success
            assert f"cannot write {UNWRITABLE}" in response.message
        assert not peer.change("ACTIVE_SHUTDOWN")
        assert peer.change("DEACTIVATE")
        assert not peer.change("CLEANUP")
        assert not peer.change("INACTIVE_SHUTDOWN")
        assert peer.lifecycle_state() == "inactive"
        peer.interrupt(signal.SIGTERM, status=2)
        (rescued,) = tmp_path.glob("smlam_rescued_*/site.json")
        assert str(rescued) in peer.log()
    assert len(load_map(rescued).landmarks) == len(POLES)


def test_a_survey_keeps_its_labels_and_a_replaced_file_is_left_alone(tmp_path):
    survey, path = tmp_path / "site.csv", tmp_path / "site.json"
    survey.write_text("Name;Y;X\n" + "".join(f"R{p.real:g};{p.imag};{p.real}\n" for p in POLES))
    labels = {"R6", "R9", "R14", "R4"}
    with Peer(detector="external", map_file=survey, save_file=path, save_period=0) as peer:
        heard = peer.connect().heard["landmarks"]
        peer.until(lambda: heard and {marker.text for marker in heard[-1].markers} >= labels)
        assert "Y stands before X" in peer.log()
        assert peer.call(Trigger, "save_report").success
        assert ",R14\n" in (tmp_path / "site.landmarks.csv").read_text()
        assert peer.call(Trigger, "save_map").success
        save_map(mapped(1, 6), path)
        assert peer.call(Trigger, "save_map").success
        peer.says("was replaced while the node ran")
    assert load_map(path).landmarks == mapped(1, 6).landmarks
    assert {one.label for one in load_map(tmp_path / "site.old1/site.json").landmarks} == labels


@pytest.mark.long
def test_each_replacement_saves_first_and_a_map_on_disk_needs_no_save(tmp_path):
    save_map(mapped(1, 6), path := tmp_path / "site.json")
    before = path.read_bytes()
    with Peer(detector="external", save_file=path, save_period=0) as peer:
        peer.connect().play(sightings(POLES, straight(20)))
        assert peer.set("map_file", str(path)).successful
        assert "site.old1" in peer.call(Trigger, "load_map").message
        assert len(load_map(tmp_path / "site.old1/site.json").landmarks) == len(POLES)
        assert path.read_bytes() == before

        assert peer.set("save_file", UNWRITABLE).successful
        assert peer.call(Trigger, "reset_map").success

        assert peer.set("save_file", str(second := tmp_path / "second.json")).successful
        peer.play(sightings(POLES[:3], straight(40)[20:], 2.0))
        assert peer.call(Trigger, "save_map").success
        peer.play(sightings(POLES, straight(60)[40:], 4.0))
        assert peer.set("save_file", UNWRITABLE).successful
        assert not peer.call(Trigger, "reset_map").success  # the file lacks the last pole
        assert peer.set("save_file", str(second)).successful
        assert peer.call(Trigger, "reset_map").success
        assert len(load_map(second).landmarks) == len(POLES)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        pytest.param(BROKEN_GRID, "ZeroDivisionError", id="broken"),
        pytest.param(STUCK_GRID, "still being drawn", id="stuck"),
    ],
)
@pytest.mark.long
def test_the_grid_does_not_stand_between_the_landmarks_and_the_disk(tmp_path, fault, cause):
    with Peer(save_file=tmp_path / "map.json", fault=fault) as peer:
        peer.connect().play(inputs_of(ticks(1, 6)))
        peer.interrupt(signal.SIGTERM)
        assert cause in peer.log()
    assert len(load_map(tmp_path / "map.json").landmarks) == len(mapped(1, 6).landmarks)


@pytest.mark.long
def test_a_backlog_that_never_ends_does_not_hold_up_sigterm(tmp_path):
    with Peer(detector="external", save_file=tmp_path / "map.json", fault=SLOW_SCANS) as peer:
        peer.connect().play(sightings(POLES, straight(20)))
        slow = messages.detections(list(sightings([], straight(1), 2.0))[1])
        for count in range(round(PATIENCE / 0.01)):
            peer.publishers["detections"].publish(slow)
            time.sleep(0.01)
            if count == 80:
                peer.process.terminate()
            if peer.process.poll() is not None:
                break
        assert peer.process.poll() == 0
    assert len(load_map(tmp_path / "map.json").landmarks) == len(POLES)
