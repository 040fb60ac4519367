"""The live node on a vehicle with no odometry."""

import itertools

import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from support.live import Peer, either_tf
from support.scenes import ticks

from smlam_ros.sensing.inputs import read_pose, read_transform
from smlam_ros.simulation.cycab import MOUNT


@either_tf
def test_it_publishes_the_pose_and_both_links_and_is_lost_when_the_scans_stop(without):
    drive = [tick for tick in ticks(1, 10) if tick.scan]
    with Peer(without=without, odometry="none") as peer:
        own = peer.listen("laser_odom", Odometry, 200)
        peer.until(lambda: len(peer.heard["diagnostics"]) >= 2)
        peer.until(peer.publishers["scan"].get_subscription_count)
        peer.play([MOUNT])
        for number, tick in enumerate(drive, 1):
            peer.play([tick.scan])
            peer.until(lambda count=number: len(peer.heard["pose"]) >= count, 0.5)
            peer.until(lambda: False, 0.02)  # the node listens to TF for a second before it sends
        peer.until(lambda: False, 0.3)
        assert not peer.publishers["odom"].get_subscription_count()
        assert "tracking" in peer.states()

        true, pose = drive[0].truth.step_to(drive[-1].truth), peer.heard["pose"][-1].pose.pose
        assert abs(read_pose(pose).position - true.position) < 0.3
        links = [read_transform(link, False) for link in peer.heard["tf/base_link"]]
        places = [complex(*link.translation[:2]) for link in links]
        assert {link.parent for link in links} == {"odom"}
        assert max(abs(b - a) for a, b in itertools.pairwise(places)) < 1.0
        assert places[-1] == pytest.approx(read_pose(own[-1].pose.pose).position)
        assert own[-1].twist.twist.linear.x == pytest.approx(drive[-1].speed, abs=0.5)
        assert peer.heard["tf"]

        assert peer.says("has fallen silent").message.startswith("lost")
        assert "/odom" not in peer.log()
