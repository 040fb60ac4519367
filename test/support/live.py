"""The real node in a process of its own, and a peer that talks to it over DDS."""

import contextlib
import importlib.util
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Float32, String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

import smlam_ros
from smlam_ros.ros.common import LATCHED, messages, sensor_data
from smlam_ros.sensing.inputs import seconds_of

from .scenes import ROOT

PATIENCE = 30.0  # s; only a failing test waits this long
_numbers = itertools.count()
needs_tf2 = pytest.mark.skipif(not importlib.util.find_spec("tf2_ros"), reason="needs tf2_ros")
either_tf = pytest.mark.parametrize(
    "without",
    [pytest.param(["tf2_ros"], id="own_tree"), pytest.param([], id="tf2_ros", marks=needs_tf2)],
)


def assert_fit_for_rviz(markers):
    assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
    assert (markers[0].action, markers[0].ns) == (Marker.DELETEALL, "")
    for marker in markers[1:]:
        assert marker.header.frame_id == "map"
        assert min(marker.scale.x, marker.scale.y, marker.scale.z) > 0
        assert marker.points or marker.text
        assert marker.type != Marker.LINE_LIST or len(marker.points) % 2 == 0
        assert np.isfinite([(p.x, p.y, p.z) for p in [*marker.points, marker.pose.position]]).all()


def start_node(*arguments, output, without=(), executable="smlam_node", fault=""):
    """Start the node without the modules in `without`, and after running the code `fault`."""
    hidden = ("rosbags", "matplotlib", "tqdm", *without)
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({hidden}))\n{fault}\n"
        f"from smlam_ros.ros import {executable}; sys.exit({executable}())"
    )
    command = [sys.executable, "-c", code, "--ros-args", *arguments]
    return subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT, cwd=ROOT)


class Peer:
    """Each has a namespace of its own, with the global topics remapped into it."""

    def __init__(self, *arguments, without=(), **parameters):
        self.namespace = f"/test_{os.getpid()}_{next(_numbers)}"
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        self._processes, self._clients = [], {}
        self.process = self.start("smlam_node", *arguments, without=without, **parameters)

        self._context = rclpy.Context()
        self._context.init()
        self.node = rclpy.create_node("peer", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.heard = defaultdict(list)
        for topic, kind, qos in [
            ("pose", PoseWithCovarianceStamped, 1000),
            ("diagnostics", DiagnosticArray, 10),
            ("state", String, LATCHED),
            ("quality", Float32, 1000),
            ("landmarks", MarkerArray, LATCHED),
            ("path", Path, LATCHED),
            ("map", OccupancyGrid, LATCHED),
        ]:
            self.listen(topic, kind, qos)
        self.node.create_subscription(TFMessage, "tf", self._on_tf, 1000)
        self.publishers = {
            topic: self.node.create_publisher(kind, topic, qos)
            for topic, kind, qos in [
                ("scan", LaserScan, sensor_data(100)),
                ("detections", PoseArray, sensor_data(100)),
                ("odom", Odometry, sensor_data(100)),
                ("initialpose", PoseWithCovarianceStamped, 1),
                ("tf", TFMessage, 100),
                ("tf_static", TFMessage, LATCHED),
            ]
        }

    def listen(self, topic, kind, qos=10):
        self.node.create_subscription(kind, topic, self.heard[topic].append, qos)
        return self.heard[topic]

    def _on_tf(self, message):
        """`tf` gets the messages with map→odom. Other links are kept under their child's name."""
        for link in message.transforms:
            if link.header.frame_id == "map":
                self.heard["tf"].append(message)
            else:
                self.heard[f"tf/{link.child_frame_id}"].append(link)

    def start(self, executable, *arguments, without=(), fault="", **parameters):
        """Start a node in this namespace. It writes to the same log, and ends with the peer."""
        words = [*arguments, "-r", f"__ns:={self.namespace}"]
        for name in ("tf", "tf_static", "diagnostics", "clock"):
            words += ["-r", f"/{name}:={self.namespace}/{name}"]
        for name, value in parameters.items():
            words += ["-p", f"{name}:={value}"]
        process = start_node(
            *words, output=self._log, without=without, executable=executable, fault=fault
        )
        self._processes.append(process)
        return process

    def __enter__(self):
        return self

    def __exit__(self, *_):
        # Not killed outright: Fast DDS would leave shared memory behind that trips up later peers.
        for process in self._processes:
            process.send_signal(signal.SIGCONT)
            process.terminate()
        for process in self._processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(PATIENCE)
            process.kill()
            process.wait()
        print(self.log())
        self._log.close()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def log(self):
        return os.pread(self._log.fileno(), 1 << 20, 0).decode()

    def until(self, condition, patience=PATIENCE):
        deadline = time.monotonic() + patience
        while not (result := condition()) and time.monotonic() < deadline:
            assert self.process.poll() is None, "the node died"
            self._executor.spin_once(0.005)
        assert result or patience < PATIENCE, "waited in vain"
        return result

    def connect(self):
        """Wait for the node's second report from now: by then both sides have found each other."""
        reports = len(self.heard["diagnostics"])
        self.until(lambda: self.publishers["odom"].get_subscription_count())
        self.until(lambda: len(self.heard["diagnostics"]) >= reports + 2)
        return self

    def play(self, inputs, expect_poses=True):
        """Publish as fast as the node answers."""
        for value in inputs:
            if isinstance(value, smlam_ros.Scan):
                self.publishers["scan"].publish(
                    messages.scan(value._replace(frame="/" + value.frame))
                )
            elif isinstance(value, smlam_ros.Detections):
                self.publishers["detections"].publish(messages.detections(value))
            elif isinstance(value, smlam_ros.Odometry):
                self.publishers["odom"].publish(messages.odometry(value))
                patience = 1.0 if expect_poses and self.heard["pose"] else 0.01
                self.until(lambda stamp=value.stamp: abs(self._newest() - stamp) < 1e-4, patience)
            else:
                self.publishers["tf_static" if value.static else "tf"].publish(messages.tf(value))
                self.until(lambda: False, 0.2 if value.static else 0.005)

    def _newest(self):
        return seconds_of(self.heard["pose"][-1].header.stamp) if self.heard["pose"] else -1.0

    def call(self, kind, name, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
            self.until(self._clients[name].service_is_ready)
            self.until(lambda: False, 0.2)  # the reply's path is discovered after the request's
        future = self._clients[name].call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def set(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "smlam/set_parameters", parameters=parameters).results[0]

    def change(self, name):
        """Ask for a lifecycle transition by its id, as Nav2's manager does."""
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
        return self.call(ChangeState, "smlam/change_state", transition=transition).success

    def lifecycle_state(self):
        return self.call(GetState, "smlam/get_state").current_state.label

    def says(self, text):
        """Wait for a diagnostic that holds this text."""
        self.heard["diagnostics"].clear()
        reports = self.heard["diagnostics"]
        return self.until(lambda: [r.status[0] for r in reports if text in r.status[0].message])[0]

    def states(self):
        return [state for state, _ in itertools.groupby(said.data for said in self.heard["state"])]

    def interrupt(self, number=signal.SIGINT, status=0):
        self.process.send_signal(number)
        assert self.process.wait(PATIENCE) == status
        assert "Traceback" not in self.log()
