"""The node publishes odom→base and the mount, live, where TF lacks them."""

import math

import pytest

pytest.importorskip("rclpy")

from support.live import Peer, either_tf
from support.scenes import inputs_of, ticks

from smlam_ros import Odometry, Pose, Transform
from smlam_ros.sensing.frames import link_at
from smlam_ros.sensing.inputs import read_transform

DRIVE = ticks(1, 6)


def started(peer, inputs):
    """Play these, with a pause in which the node finds out what TF has."""
    inputs = list(inputs)
    peer.connect().play(inputs[:5], expect_poses=False)
    peer.until(lambda: False, 1.3)
    peer.play(inputs[5:], expect_poses=False)
    peer.until(lambda: False, 0.3)


def pose_of(stamped):
    link = read_transform(stamped, False)
    return Pose(*link.translation[:2], 2 * math.atan2(*link.rotation[2:]))


def with_odometry_on_tf_too(inputs):
    for value in inputs:
        if isinstance(value, Odometry):
            yield link_at(value.stamp, "odom", "base_link", value.pose)
        yield value


@either_tf
def test_it_stands_in_for_the_driver_until_that_publishes(without):
    with Peer(without=without) as peer:
        started(peer, inputs_of(DRIVE[:100]))
        links = peer.heard["tf/base_link"]
        assert links[-1].header.frame_id == "odom"
        assert pose_of(links[-1]) == pytest.approx(DRIVE[99].odometry.pose)
        assert "publishing odom→base_link from the odometry" in peer.log()

        # Its own transform is no odometry to it.
        assert peer.says("/odom has fallen silent").message.startswith("lost")
        assert "another node" not in peer.log()

        # The driver's link is the same, bit for bit.
        peer.play(with_odometry_on_tf_too(inputs_of(DRIVE[100:150])[1:]))
        assert "another node now publishes odom→base_link" in peer.log()
        peer.until(lambda: False, 0.3)
        links.clear()
        peer.play(with_odometry_on_tf_too(inputs_of(DRIVE[150:200])[1:]))
        peer.until(lambda: False, 0.3)
        assert len(links) == 50


@pytest.mark.parametrize("mode", ["auto", "always"])
def test_only_always_publishes_beside_a_driver_and_it_says_so(mode):
    with Peer(odom_tf_broadcast=mode) as peer:
        started(peer, with_odometry_on_tf_too(inputs_of(DRIVE[:50])))
        assert len(peer.heard["tf/base_link"]) == (50 if mode == "auto" else 100)
        named = "set odom_tf_broadcast: auto" in peer.says("fallen silent").message
        assert named == (mode == "always")


def test_never_means_never():
    with Peer(odom_tf_broadcast="never", laser_mount=[1.5, 0.0, 0.5, 0.0, 0.0, 0.0]) as peer:
        started(peer, inputs_of(DRIVE[:50])[1:])
        assert peer.heard["tf"]
        assert not peer.heard["tf/base_link"] + peer.heard["tf/laser"]


def test_a_base_under_a_footprint_gets_no_second_parent():
    footprint = link_at(0.0, "footprint", "base_link", Pose(0.3))._replace(static=True)
    with Peer() as peer:
        peer.connect().play([footprint])
        started(peer, inputs_of(DRIVE[:50]))
        assert not peer.heard["tf/base_link"]
        found = pose_of(peer.heard["tf/footprint"][-1]).then(Pose(0.3))
        assert found == pytest.approx(DRIVE[49].odometry.pose)


def test_the_mount_is_published_until_tf_has_one():
    mount, *inputs = inputs_of(DRIVE[:100])
    assert isinstance(mount, Transform)
    with Peer(laser_mount=[1.5, 0.0, 0.5, 0.0, 0.0, 0.0]) as peer:
        started(peer, inputs[:60])
        links = peer.heard["tf/laser"]
        assert read_transform(links[-1], False)[1:4] == ("base_link", "laser", (1.5, 0, 0.5))
        peer.play([mount, *inputs[60:90]])
        peer.until(lambda: False, 0.3)
        links.clear()
        peer.play(inputs[90:])
        assert not links
