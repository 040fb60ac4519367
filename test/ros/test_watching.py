"""What someone who watches the live node is told: in RViz, in the log, and by Nav2's tools."""

import importlib.util

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nav_msgs.srv import GetMap
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from support.live import Peer, assert_fit_for_rviz
from support.scenes import inputs_of, mapped, points_of, ticks
from visualization_msgs.msg import MarkerArray

from smlam_ros import Odometry, Scan, save_map
from smlam_ros.ros.common import LATCHED, messages

DRIVE = ticks(1, 12)


def texts(array, namespace):
    return " ".join(marker.text for marker in array.markers if marker.ns == namespace)


@pytest.mark.parametrize(
    ("going_on", "state", "cause"),
    [(Odometry, "dead_reckoning", "/scan"), (Scan, "lost", "/odom"), ((), "lost", "/scan")],
    ids=["odometry", "scans", "nothing"],
)
def test_nothing_goes_on_saying_tracking_when_an_input_stops(going_on, state, cause):
    with Peer() as peer:
        vehicle, landmarks = peer.listen("vehicle", MarkerArray), peer.heard["landmarks"]
        peer.connect().play(inputs_of(DRIVE[:150]))
        peer.until(lambda: any("TRACKING   quality 0.9" in texts(a, "caption") for a in vehicle))

        def caption():
            return texts(vehicle[-1], "caption").lower().replace("dead ", "dead_")

        def has_noticed():
            return "has fallen silent" in caption() and not caption().startswith("tracking")

        for value in inputs_of(DRIVE[150:]):
            if isinstance(value, going_on) and not has_noticed():
                peer.play([value], expect_poses=False)
                peer.until(lambda: False, 0.02 if going_on is Odometry else 0.1)
        peer.until(has_noticed)
        assert caption().startswith(f"{state}   quality 0.00")
        assert cause in caption()
        peer.until(lambda: peer.heard["quality"][-1].data == 0)
        peer.until(lambda: "tracking" not in texts(landmarks[-1], "quality"))
        peer.until(lambda: all(marker.ns != "detections" for marker in landmarks[-1].markers))
        for array in vehicle:
            assert_fit_for_rviz(array.markers)
        # If the node dies, RViz drops the caption.
        assert all(marker.lifetime.sec for marker in vehicle[-1].markers[1:])


def test_a_loaded_map_is_told_of_served_and_sent_again_after_time_jumps_back(tmp_path):
    with Peer(save_file=tmp_path / "map.json", save_period=0.5) as peer:
        assert not peer.connect().call(GetMap, "dynamic_map").map.data
        peer.play(inputs_of(DRIVE))
        peer.until(lambda: str(tmp_path / "map.json") in peer.log())  # a periodic save
        assert peer.log().count("tracking, at x 0.") == 1
        peer.interrupt()

    with Peer(map_file=tmp_path / "map.json", mode="localization", use_sim_time=True) as peer:
        clock, grids = peer.node.create_publisher(Clock, "clock", 1), peer.heard["map"]
        clouds = peer.listen("landmark_cloud", PointCloud2, LATCHED)
        peer.connect().until(lambda: grids and clouds)
        count = len(mapped(1, 12).landmarks)
        assert f"map.json: {count} landmarks, a grid, the last pose" in peer.log()
        assert peer.call(GetMap, "dynamic_map").map == grids[0]
        for stamp in (103.0, 104.0, 100.0):
            assert len(grids) == 1
            clock.publish(Clock(clock=messages.time(stamp)))
            peer.until(lambda: False, 0.7)
        assert peer.until(lambda: grids[1:])[0].data == grids[0].data


def test_the_landmarks_are_published_as_data(tmp_path):
    save_map(saved := mapped(1, 12), tmp_path / "map.json")
    with Peer(map_file=tmp_path / "map.json", mode="localization") as peer:
        clouds = peer.listen("landmark_cloud", PointCloud2, LATCHED)
        cloud = peer.until(lambda: clouds)[-1]
    kinds = {cloud.fields[0].FLOAT32: "<f4", cloud.fields[0].INT32: "<i4"}
    layout = {field.name: (kinds[field.datatype], field.offset) for field in cloud.fields}
    rows = np.frombuffer(cloud.data, np.dtype(layout))
    assert (cloud.header.frame_id, cloud.width) == ("map", len(saved.landmarks))
    assert rows["id"].tolist() == [landmark.id for landmark in saved.landmarks]
    assert rows["x"] + 1j * rows["y"] == pytest.approx(points_of(saved), abs=0.01)
    assert ((rows["stddev"] > 0) & (rows["stddev"] < 1) & (rows["status"] == 0)).all()


def test_without_bondpy_it_says_what_a_lifecycle_manager_needs():
    with Peer(autostart=False, without=["bondpy"]) as peer:
        assert all(map(peer.change, ("CONFIGURE", "ACTIVATE", "DEACTIVATE")))
        assert "bond_timeout: 0.0" in peer.log()


@pytest.mark.skipif(not importlib.util.find_spec("bondpy"), reason="needs bondpy")
def test_it_bonds_with_a_lifecycle_manager_while_it_is_active():
    from bondpy.bondpy import Bond

    with Peer(autostart=False) as peer:
        assert peer.change("CONFIGURE")
        for _ in range(2):
            events = []
            assert peer.change("ACTIVATE")
            bond = Bond(peer.node, "bond", "smlam", on_formed=lambda e=events: e.append("formed"))
            bond.on_broken, bond.heartbeat_timeout = lambda e=events: e.append("broken"), 2.0
            bond.start()
            peer.until(events.copy)
            peer.until(lambda: False, 3.0)
            assert events == ["formed"]
            assert peer.change("DEACTIVATE")
            peer.until(lambda e=events: "broken" in e)
            bond.shutdown()
            peer.node.destroy_subscription(bond.sub)
            peer.node.destroy_publisher(bond.pub)
        peer.interrupt()
