# robot_localization in front of this node: it blends the wheels with a gyro, and publishes
# odom→base_link. Start this node with odom_topic:=odometry/filtered.
#
#   ros2 run robot_localization ekf_node --ros-args --params-file ekf_in_front.yaml
#
# Give it rates only. A compass or a GPS would make odom jump.

/**:
  ros__parameters:
    frequency: 50.0
    two_d_mode: true
    publish_tf: true
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom

    # x, y, z; roll, pitch, yaw; the rates of both; and the accelerations.
    odom0: odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true, true, false,
                   false, false, true,
                   false, false, false]
    imu0: imu
    imu0_config: [false, false, false,
                  false, false, false,
                  false, false, false,
                  false, false, true,
                  false, false, false]
