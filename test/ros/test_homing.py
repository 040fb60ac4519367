"""The simulator, the SLAM node and the homing node, each in its own process, over real DDS."""

import array
import signal
import subprocess

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Path
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from std_srvs.srv import Trigger
from support.live import PATIENCE, Peer, start_node
from support.scenes import ROOT
from visualization_msgs.msg import MarkerArray

from smlam_ros import Pose
from smlam_ros.ros.common import LATCHED, messages, sensor_data
from smlam_ros.sensing.inputs import read_pose

HALL = ("--params-file", str(ROOT / "config/hall.yaml"))
ROVER = ("--params-file", str(ROOT / "config/homing_rover.yaml"))


class Scene(Peer):
    """If `relayed`, the homing node's scans pass through this peer, for a test to spoil."""

    def __init__(self, world="car_park", relayed=False, stamped_cmd_vel=False, **parameters):
        hall, both = world == "hall", {"stamped_cmd_vel": stamped_cmd_vel}
        super().__init__(*HALL * hall, use_sim_time=True, grid_period=0, tf_broadcast=False)
        # Lockstep and the long timeout keep a busy machine from ending a trip.
        pace = {"rate": 4, "lockstep": True, "listeners": 3 - relayed, "standstill": 1}
        self.start("smlam_simulator", "-r", "/tf:=unheard", world=world, **pace, **both)
        parameters = {"drive": True, "input_timeout": 5, **both, **parameters}
        remap = ("-r", "scan:=relayed") * relayed
        self.homing = self.start("smlam_homing", *ROVER * hall, *remap, **parameters)
        self._relayed = relayed
        for topic, kind, qos in [
            ("truth", PoseStamped, 100),
            ("cmd_vel", TwistStamped if stamped_cmd_vel else Twist, 100),
            ("homing_status", String, LATCHED),
            ("homing_path", Path, LATCHED),
            ("roadmap", MarkerArray, LATCHED),
        ]:
            self.node.create_subscription(kind, topic, self.heard[topic].append, qos)
        self.goal = self.node.create_publisher(PoseStamped, "goal_pose", 1)
        self._relay, self.spoil = self.node.create_publisher(LaserScan, "relayed", 5), None

    def explore(self, metres):
        """Let the simulator go once all are up, so that home is where the truth begins."""
        self.until(lambda: self._relay.get_subscription_count() or not self._relayed)
        self.until(lambda: self.status() == "idle: no pose has come")
        scans = self.node.create_subscription(LaserScan, "scan", self._pass_on, sensor_data(5))
        self.until(lambda: self.heard["truth"] and abs(self.truth().position) > metres)
        self.until(lambda: self.status() == "idle")
        if not self._relayed:
            self.node.destroy_subscription(scans)
        return self

    def set_out(self):
        response = self.call(Trigger, "return_home")
        assert response.success, response.message
        self.drives()
        return self

    def drives(self):
        self.heard["cmd_vel"].clear()
        self.until(lambda: any(abs(speed) > 0.2 for speed, _ in self.commands()))

    def stands(self, status):
        """Wait for the status, for a command to stand, and for the vehicle to have done so."""
        self.until(lambda: self.status().startswith(status))
        self.until(lambda: self.commands()[-3:] == [(0, 0)] * 3)
        truth = self.heard["truth"]
        truth.clear()
        self.until(lambda: len(truth) > 5 and truth[-1].pose == truth[-6].pose)
        assert self.commands()[-1] == (0, 0)
        assert "collision" not in self.log()

    def truth(self):
        return read_pose(self.heard["truth"][-1].pose)

    def status(self):
        return self.heard["homing_status"][-1].data if self.heard["homing_status"] else ""

    def commands(self):
        twists = [getattr(message, "twist", message) for message in self.heard["cmd_vel"]]
        return [(twist.linear.x, twist.angular.z) for twist in twists]

    def set(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "homing/set_parameters", parameters=parameters).results[0]

    def _pass_on(self, scan):
        if scan := self.spoil(scan) if self.spoil else scan:
            self._relay.publish(scan)


@pytest.fixture
def under_way():
    """The Cycab, driving home."""
    with Scene() as scene:
        yield scene.explore(5).set_out()


def test_the_rover_returns_to_its_start():
    with Scene("hall", stamped_cmd_vel=True, position_tolerance=0.01) as scene:
        assert not scene.explore(2).heard["cmd_vel"]
        scene.set_out()
        path = scene.until(lambda: [path for path in scene.heard["homing_path"] if path.poses])[0]
        assert path.header.frame_id == "map"
        assert read_pose(path.poses[-1].pose) == pytest.approx(Pose(), abs=0.01)
        scene.until(lambda: scene.status().startswith(("arrived", "stopped")), 4 * PATIENCE)
        scene.stands("arrived")
        assert abs(scene.truth().position) < 0.02
        assert {marker.ns for marker in scene.heard["roadmap"][-1].markers} >= {
            "markers",
            "links",
            "home",
        }
        assert not scene.heard["homing_path"][-1].poses


def test_a_goal_is_only_planned_until_driving_is_enabled():
    with Scene(drive=False) as scene:
        goal = scene.explore(6).truth()

        def send(pose, frame, status):
            header = messages.header(0, frame)
            scene.goal.publish(PoseStamped(header=header, pose=messages.pose(pose)))
            scene.until(lambda: status in scene.status())

        send(goal, "odom", "the goal's frame is 'odom'")
        send(Pose(500), "map", "no line that was seen free")
        send(goal, "map", "planned")
        path = scene.until(
            lambda: scene.heard["homing_path"] and scene.heard["homing_path"][-1].poses
        )
        assert read_pose(path[-1].pose) == pytest.approx(goal, abs=0.2)
        assert "only at the start" in scene.set("speed", 2.0).reason
        assert "true or false" in scene.set("drive", "yes").reason
        assert scene.set("drive", True).successful
        assert not scene.heard["cmd_vel"]
        assert scene.set_out().set("drive", False).successful
        scene.stands("stopped: driving was disabled")


def test_a_goal_that_another_planner_hears_is_left_to_it():
    with Scene() as scene:
        goal = scene.explore(6).truth()
        message = PoseStamped(header=messages.header(0, "map"), pose=messages.pose(goal))
        (listener,) = scene.node.get_subscriptions_info_by_topic(scene.goal.topic_name)
        assert listener.qos_profile.reliability == ReliabilityPolicy.RELIABLE
        own = scene.node.create_publisher(PoseStamped, "homing_goal", 1)
        scene.node.create_subscription(PoseStamped, "goal_pose", lambda _: None, 1)  # as Nav2 does
        scene.call(Trigger, "cancel_homing")  # by its answer, homing has discovered both
        scene.goal.publish(message)
        scene.until(lambda: "peer also listens on" in scene.status())
        assert not scene.heard["cmd_vel"]
        own.publish(message)
        scene.drives()


@pytest.mark.parametrize(("kind", "advice"), [(TwistStamped, "true"), (Twist, "false")])
def test_a_base_that_takes_the_other_type_is_reported(kind, advice):
    with Peer() as peer:
        peer.node.create_subscription(kind, "cmd_vel", lambda _: None, 1)
        peer.start("smlam_homing", drive=True, stamped_cmd_vel=kind is Twist)
        peer.until(lambda: f"set stamped_cmd_vel to {advice}" in peer.log())


def test_two_scanners_are_heard_on_their_own_topics():
    with Peer() as peer:
        peer.start("smlam_homing", scan_topics="[front, rear]")
        for topic in ("front", "rear"):
            peer.until(peer.node.create_publisher(LaserScan, topic, 1).get_subscription_count)


def test_it_stops_on_cancel_and_then_leaves_cmd_vel_alone(under_way):
    assert under_way.call(Trigger, "cancel_homing").message == "cancelled"
    under_way.stands("stopped: cancelled")
    reports = under_way.heard["homing_status"]

    def is_silent_between_two_reports():
        count, commands = len(reports), len(under_way.commands())
        under_way.until(lambda: len(reports) > count)
        return len(under_way.commands()) == commands

    under_way.until(is_silent_between_two_reports)


def test_it_stops_on_a_lost_pose(under_way):
    transition = Transition(id=Transition.TRANSITION_DEACTIVATE)  # which the node reports as lost
    assert under_way.call(ChangeState, "smlam/change_state", transition=transition).success
    under_way.stands("stopped: the pose is lost")


def test_it_stops_on_a_stale_pose(under_way):
    under_way.process.send_signal(signal.SIGSTOP)
    under_way.stands("stopped: the pose is stale")


def test_it_stops_on_stale_scans():
    with Scene("hall", relayed=True) as scene:
        scene.explore(4).set_out().spoil = lambda _: None
        scene.stands("stopped: the scans are stale")


def test_it_stops_when_the_map_is_reset(under_way):
    assert under_way.call(Trigger, "reset_map").success
    under_way.stands("stopped")
    under_way.until(lambda: under_way.log().count("home is at") >= 2)


def test_it_stops_for_an_obstacle_and_drives_on_when_that_has_gone():
    def blocked(scan):
        scan.ranges[170:190] = array.array("f", np.full(20, 0.2))
        return scan

    with Scene("hall", relayed=True) as scene:
        scene.explore(4).set_out().spoil = blocked
        scene.stands("waiting: an obstacle is in the way")
        scene.spoil = None
        scene.drives()


def test_it_stops_for_a_covered_scanner_and_drives_on_when_that_is_uncovered():
    def covered(scan):
        scan.ranges[130:230] = array.array("f", np.full(100, np.inf))
        return scan

    with Scene("hall", relayed=True) as scene:
        scene.explore(4).set_out().spoil = covered
        scene.stands("waiting: the scanner 'laser' seems covered")
        scene.spoil = None
        scene.drives()


def test_it_stops_at_shutdown(under_way):
    under_way.homing.send_signal(signal.SIGINT)
    under_way.stands("stopped: the node is shutting down")
    assert under_way.homing.wait(PATIENCE) == 0
    assert "Traceback" not in under_way.log()


@pytest.mark.parametrize(
    ("executable", "argument", "cause"),
    [
        ("smlam_homing", "driv:=true", "did you mean 'drive'"),
        ("smlam_simulator", "world:=moon", "world must be car_park or hall"),
    ],
)
def test_a_bad_parameter_stops_it_with_the_reason(executable, argument, cause):
    process = start_node("-p", argument, output=subprocess.PIPE, executable=executable)
    assert cause in process.communicate(timeout=PATIENCE)[0].decode()
    assert process.returncode == 2
