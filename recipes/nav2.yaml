# Nav2 on this node, for the Cycab. navigation.launch.py reads this file.
#
# For another vehicle, copy it, and change the footprints, the turning radius and the speed.
# In a copy, also set default_nav_to_pose_bt_xml to a tree that does not turn on the spot, and
# on Humble write the planner's name as nav2_smac_planner/SmacPlannerHybrid.

/**/controller_server:
  ros__parameters:
    enable_stamped_cmd_vel: false  # cmd_vel is a Twist; Kilted's default is a TwistStamped
    controller_plugins: [FollowPath]
    goal_checker_plugins: [goal_checker]
    goal_checker:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 0.5
      yaw_goal_tolerance: 0.35  # a car cannot put its heading right at the goal
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 1.0
      lookahead_dist: 2.0
      regulated_linear_scaling_min_radius: 3.0
      use_rotate_to_heading: false
      allow_reversing: true
      transform_tolerance: 0.3

/**/planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_smac_planner::SmacPlannerHybrid
      motion_model_for_search: REEDS_SHEPP
      minimum_turning_radius: 2.4  # the Cycab manages 2 m; the rest is for the controller
      analytic_expansion_max_length: 12.0  # five turning radii
      allow_unknown: false

/**/behavior_server:
  ros__parameters:
    enable_stamped_cmd_vel: false

/**/local_costmap:
  ros__parameters:
    global_frame: odom
    robot_base_frame: base_link
    rolling_window: true
    width: 16
    height: 16
    resolution: 0.1
    footprint: "[[1.5, 0.6], [1.5, -0.6], [-0.4, -0.6], [-0.4, 0.6]]"
    plugins: [obstacle_layer, inflation_layer]
    obstacle_layer:
      plugin: nav2_costmap_2d::ObstacleLayer
      observation_sources: scan
      scan:
        topic: /scan  # the launch file remaps /scan and /map
        data_type: LaserScan
        max_obstacle_height: 2.0
        clearing: true
        inf_is_valid: true
        obstacle_max_range: 7.0
        raytrace_max_range: 8.0
    inflation_layer:
      plugin: nav2_costmap_2d::InflationLayer
      inflation_radius: 1.8  # beyond the footprint's farthest corner
      cost_scaling_factor: 3.0

/**/global_costmap:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    update_frequency: 1.0
    resolution: 0.1
    track_unknown_space: true
    footprint: "[[1.5, 0.6], [1.5, -0.6], [-0.4, -0.6], [-0.4, 0.6]]"
    plugins: [static_layer, obstacle_layer, inflation_layer]
    static_layer:
      plugin: nav2_costmap_2d::StaticLayer
      map_topic: /map
      map_subscribe_transient_local: true
    obstacle_layer:
      plugin: nav2_costmap_2d::ObstacleLayer
      observation_sources: scan
      scan:
        topic: /scan
        data_type: LaserScan
        max_obstacle_height: 2.0
        clearing: true
        inf_is_valid: true
        obstacle_max_range: 7.0
        raytrace_max_range: 8.0
    inflation_layer:
      plugin: nav2_costmap_2d::InflationLayer
      inflation_radius: 1.8
      cost_scaling_factor: 3.0
