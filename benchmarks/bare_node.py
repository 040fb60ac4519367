"""The least that any such node does: it receives scans and odometry, and publishes TF."""

from __future__ import annotations

from typing import Any

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("bare")
    tf = node.create_publisher(TFMessage, "/tf", 100)

    def answer(odometry: Any) -> None:
        link = TransformStamped(child_frame_id="odom")
        link.header.stamp, link.header.frame_id = odometry.header.stamp, "map"
        tf.publish(TFMessage(transforms=[link]))

    node.create_subscription(LaserScan, "scan", lambda _: None, qos_profile_sensor_data)
    node.create_subscription(Odometry, "odom", answer, qos_profile_sensor_data)
    rclpy.spin(node)
