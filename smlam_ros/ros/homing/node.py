"""The homing node: messages into the pilot, commands out."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ...errors import SmlamError
from ...homing.pilot import Pilot
from ...homing.settings import HomingSettings
from ...localization.estimate import State
from ...sensing import inputs
from ...sensing.frames import matrix_from_angles
from ..clouds import read_anchors
from ..common import LATCHED, sensor_data, wall_timer
from ..parameters import declare_settings
from ..transforms import Listener
from .outputs import HomingOutputs

_PERIOD = 0.045  # s of the poses' stamps between commands, at least
_WATCH_PERIOD = 0.05  # s; without poses, a timer goes on giving commands
_STATES = {state.value: state for state in State}
_UNNAMED = "_NODE_NAME_UNKNOWN_"  # DDS has found the subscription, but not yet its node
_ONLOOKERS = ("_", "rosbag2_recorder", "foxglove_bridge")  # starts of node names; `_` is ros2's


class HomingNode(Node):  # type: ignore[misc]
    finished = False

    def __init__(self) -> None:
        super().__init__("homing")
        settings = declare_settings(self, HomingSettings)
        self._pilot = Pilot(settings)
        self._outputs = HomingOutputs(self, self._pilot)
        self._mount = matrix_from_angles(settings.laser_mount) if settings.laser_mount else None
        self._tf = Listener(self, lambda _: None) if self._mount is None else None
        self._heard_anchors = False
        self._stepped_at = self._stepped_stamp = -math.inf

        # Short queues: a vehicle must not be driven by a backlog.
        self.create_subscription(PoseWithCovarianceStamped, "pose", self._on_pose, sensor_data(5))
        for topic in settings.scan_topics:  # several scanners may share one, and send at once
            self.create_subscription(LaserScan, topic, self._on_scan, sensor_data(4))
        self.create_subscription(String, "state", self._on_state, LATCHED)
        self.create_subscription(PointCloud2, "anchors", self._on_anchors, LATCHED)
        self.create_subscription(PoseStamped, "homing_goal", self._on_goal, 1)
        self._goals = self.create_subscription(PoseStamped, "goal_pose", self._on_shared_goal, 1)
        self.create_service(Trigger, "return_home", self._return_home)
        self.create_service(Trigger, "cancel_homing", self._cancel)
        self.add_on_set_parameters_callback(self._on_parameters)
        wall_timer(self, _WATCH_PERIOD, self._watch)
        wall_timer(self, 1.0, self._outputs.report)
        self._outputs.status()

    def close(self) -> None:
        self._pilot.stop("the node is shutting down")
        self._outputs.close()

    def _step(self) -> None:
        self._stepped_at, self._stepped_stamp = time.monotonic(), self._pilot.senses.stamp
        self._outputs.command(self._pilot.command(self._stepped_at))
        self._outputs.status()

    def _watch(self) -> None:
        if time.monotonic() - self._stepped_at > 1.5 * _WATCH_PERIOD:
            self._step()

    def _on_pose(self, message: Any) -> None:
        stamp, trip = inputs.seconds_of(message.header.stamp), self._pilot.trip
        covariance = np.reshape(message.pose.covariance, (6, 6))[np.ix_((0, 1, 5), (0, 1, 5))]
        self._outputs.frame = inputs.frame_of(message.header.frame_id)
        pose = inputs.read_pose(message.pose.pose)
        self._pilot.add_pose(stamp, pose, covariance, time.monotonic())
        if abs(stamp - self._stepped_stamp) >= _PERIOD or trip is not self._pilot.trip:
            self._step()

    def _on_scan(self, message: Any) -> None:
        scan, base = inputs.read_scan(message), self._pilot.settings.base_frame
        mount = self._tf.lookup(base, scan.frame) if self._tf else self._mount
        self._pilot.add_scan(scan, mount, time.monotonic())

    def _on_state(self, message: Any) -> None:
        state, senses = _STATES.get(message.data, State.LOST), self._pilot.senses
        if state is not senses.state:
            senses.state = state
            self._step()

    def _on_anchors(self, message: Any) -> None:
        places, holding = read_anchors(message)
        if places:
            self._pilot.set_anchors(places, holding)
        elif self._heard_anchors:  # the first is the latched one, older than any pose heard
            self._pilot.forget_map()
            self._step()
        self._heard_anchors = True

    def _on_shared_goal(self, message: Any) -> None:
        """Leave a goal to another planner that hears it, such as Nav2, or both would drive."""
        topic, pilot = self._goals.topic_name, self._pilot
        others = [
            listener.node_name
            for listener in self.get_subscriptions_info_by_topic(topic)
            if not listener.node_name.startswith(_ONLOOKERS) or listener.node_name == _UNNAMED
        ]
        if self.get_name() in others:
            others.remove(self.get_name())
        if not (others and pilot.enabled) or pilot.settings.obey_shared_goals:
            self._on_goal(message)
            return
        pilot.refuse(
            f"{others[0]} also listens on {topic}, and may drive there; send the goal on "
            "homing_goal, or set obey_shared_goals"
        )
        self._outputs.status(repeat=True)
        self._step()

    def _on_goal(self, message: Any) -> None:
        frame, expected = inputs.frame_of(message.header.frame_id), self._outputs.frame
        try:
            if expected and frame != expected:
                raise self._pilot.refuse(
                    f"the goal's frame is {frame!r}, not {expected!r}; in RViz, set the fixed frame"
                )
            self._pilot.go_to(inputs.read_pose(message.pose), time.monotonic())
        except SmlamError:
            self._outputs.status(repeat=True)
        self._step()

    def _return_home(self, _: Any, response: Any) -> Any:
        try:
            self._pilot.return_home(time.monotonic())
        except SmlamError as error:
            response.success, response.message = False, str(error)
        else:
            doing = "driving home" if self._pilot.enabled else "planned only, as drive is off"
            response.success, response.message = True, doing
        self._step()
        return response

    def _cancel(self, _: Any, response: Any) -> Any:
        response.success = True
        response.message = "cancelled" if self._pilot.trip else "there was no trip to cancel"
        self._pilot.stop("cancelled")
        self._step()
        return response

    def _on_parameters(self, parameters: list[Any]) -> Any:
        known = HomingSettings.descriptions()
        ours = {given.name: given.value for given in parameters if given.name in known}
        try:
            if fixed := [name for name in ours if name != "drive"]:
                raise SmlamError(f"{fixed[0]} can be set only at the start")
            if ours:
                self._pilot.enabled = HomingSettings(**ours).drive
                self._step()
        except SmlamError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
