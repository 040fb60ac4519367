"""Everything that the homing node publishes."""

from __future__ import annotations

import math
import time
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Path
from std_msgs.msg import ColorRGBA, String
from visualization_msgs.msg import Marker, MarkerArray

from ...geometry import Pose
from ...homing.body import STOP, Command
from ...homing.pilot import Phase, Pilot
from ...homing.ties import Tied
from ...homing.trip import Trip
from ..common import LATCHED, messages
from ..view.canvas import marker_array

_STOPS = 10  # commands to stand that end a trip, in case some are lost; then cmd_vel falls silent
_LOG_PERIOD = 2.0  # s; among people, it waits and drives on too often to log each time
_MOST_MARKERS, _MOST_POSES = 300, 1_000  # the nearest are shown; more would delay the commands
_STYLES = {  # by namespace: the type, the size in metres, and the colour
    "markers": (Marker.SPHERE_LIST, (0.15, 0.15, 0.15), (0.7, 0.5, 1.0, 1.0)),
    "links": (Marker.LINE_LIST, (0.015, 0.015, 0.015), (0.7, 0.5, 1.0, 0.4)),
    "home": (Marker.ARROW, (0.8, 0.12, 0.12), (1.0, 0.3, 0.8, 1.0)),
}


class HomingOutputs:
    def __init__(self, node: Any, pilot: Pilot) -> None:
        self._node, self._pilot = node, pilot
        self.frame = ""  # the map's, once a pose has named it
        kind = TwistStamped if pilot.settings.stamped_cmd_vel else Twist
        self._commands = node.create_publisher(kind, "cmd_vel", 1)
        self._status = node.create_publisher(String, "homing_status", LATCHED)
        self._path = node.create_publisher(Path, "homing_path", LATCHED)
        self._markers = node.create_publisher(MarkerArray, "roadmap", LATCHED)
        self._stops_due, self._said, self._logged_at = 0, "", -math.inf
        self._trip: Trip | None = None
        self._home: Tied | None = None
        self._warned_full, self._unheard = False, ""
        doing = f"drives on {self._commands.topic_name}" if pilot.enabled else "only plans"
        node.get_logger().info(f"base: {pilot.settings.base}; it {doing}")

    def command(self, command: Command | None) -> None:
        """Publish it. None leaves `cmd_vel` to others, once the vehicle has been told to stand."""
        if command is None and not self._stops_due:
            return
        self._stops_due = self._stops_due - 1 if command is None else _STOPS
        speed, turn_rate = command or STOP
        message = Twist(linear=messages.vector(speed), angular=messages.vector(z=turn_rate))
        if self._pilot.settings.stamped_cmd_vel:
            header = self._header(self._pilot.settings.base_frame)
            message = TwistStamped(header=header, twist=message)
        self._commands.publish(message)

    def status(self, repeat: bool = False) -> None:
        """Publish what has changed."""
        pilot, log = self._pilot, self._node.get_logger()
        if pilot.trip is not self._trip:
            self._publish_path()
        text = ": ".join(filter(None, (pilot.phase.value, pilot.reason or self._unheard)))
        if text != self._said or repeat:
            self._said = text
            self._status.publish(String(data=text))
            if pilot.phase is Phase.STOPPED:
                log.warning(text)
            elif pilot.phase is Phase.ARRIVED or time.monotonic() - self._logged_at > _LOG_PERIOD:
                self._logged_at = time.monotonic()
                log.info(text)
        if pilot.home and pilot.home is not self._home:
            self._home, self._warned_full = pilot.home, False
            log.info("home is at x {:.2f} m, y {:.2f} m, yaw {:.2f} rad".format(*pilot.home.pose))

    def report(self) -> None:
        unheard = self._why_unheard() if self._pilot.enabled else ""
        if unheard and unheard != self._unheard:
            self._node.get_logger().warning(unheard)
        self._unheard = unheard
        self._status.publish(String(data=self._said))
        if self._pilot.trip:
            self._publish_path()
        if self.frame and self._markers.get_subscription_count():
            self._markers.publish(marker_array(self.frame, self._drawn()))
        if self._pilot.roadmap.full and not self._warned_full:
            self._warned_full = True
            self._node.get_logger().warning("the roadmap is full; new places get no markers")

    def close(self) -> None:
        """Stop the vehicle, and stay until that has had time to leave the process."""
        while self._stops_due:
            self.command(None)
            time.sleep(0.02)
        self.status()

    def _why_unheard(self) -> str:
        """Return why the base may not get the commands, or nothing."""
        topic, stamped = self._commands.topic_name, self._pilot.settings.stamped_cmd_vel
        ours, other = ("TwistStamped", "Twist") if stamped else ("Twist", "TwistStamped")
        listeners = self._node.get_subscriptions_info_by_topic(topic)
        kinds = {listener.topic_type.rpartition("/")[2] for listener in listeners}
        if ours in kinds:
            return ""
        if other in kinds:
            advice = f"set stamped_cmd_vel to {str(not stamped).lower()}"
            return f"the subscribers of {topic} take {other}, not {ours}; {advice}"
        return f"nothing subscribes to {topic} as {ours}" if self._pilot.trip else ""

    def _publish_path(self) -> None:
        self._trip, header = self._pilot.trip, self._header(self.frame)
        poses = self._trip.path() if self._trip else []
        poses[_MOST_POSES - 1 : -1] = []
        stamped = [PoseStamped(header=header, pose=messages.pose(pose)) for pose in poses]
        self._path.publish(Path(header=header, poses=stamped))

    def _drawn(self) -> list[Any]:
        pilot, roadmap = self._pilot, self._pilot.roadmap
        near = roadmap.near(pilot.senses.pose.position, math.inf, _MOST_MARKERS)
        places = {index: roadmap.markers[index].pose for index in near}
        points = {index: messages.vector(x, y, 0, "Point") for index, (x, y, _) in places.items()}
        ends = [points[end] for link in roadmap.graph.subgraph(near).edges for end in link]
        lists = {"markers": list(points.values()), "links": ends}
        drawn = [self._marker(name, Pose(), some) for name, some in lists.items() if some]
        return drawn + ([self._marker("home", pilot.home.now(), [])] if pilot.home else [])

    def _marker(self, namespace: str, pose: Pose, points: list[Any]) -> Any:
        kind, size, (r, g, b, a) = _STYLES[namespace]
        return Marker(
            header=messages.header(0, self.frame),
            ns=namespace,
            type=kind,
            pose=messages.pose(pose),
            points=points,
            scale=messages.vector(*size),
            color=ColorRGBA(r=r, g=g, b=b, a=a),
        )

    def _header(self, frame: str) -> Any:
        return messages.header(self._node.get_clock().now().nanoseconds * 1e-9, frame)
