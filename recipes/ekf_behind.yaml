# robot_localization behind this node: it blends `pose` with other sources, such as a GPS, and
# publishes map→odom. Start this node with tf_broadcast: false.
#
#   ros2 run robot_localization ekf_node --ros-args --params-file ekf_behind.yaml \
#       -r __node:=ekf_map -r odometry/filtered:=odometry/map
#
# The filter goes on when this node is lost, so stop the vehicle by the topic `state`. It takes
# each pose as news although their errors are correlated, so its covariance is too small.

/**:
  ros__parameters:
    frequency: 50.0
    two_d_mode: true
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    # x, y, z; roll, pitch, yaw; the rates of both; and the accelerations.
    pose0: pose
    pose0_config: [true, true, false,
                   false, false, true,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    odom0: odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true, true, false,
                   false, false, true,
                   false, false, false]
