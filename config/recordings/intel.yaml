# The Intel Research Lab: a Pioneer with a SICK LMS2xx, indoors, with no reflectors.
/**:
  ros__parameters:
    detector: wall
    min_range: 0.1
    range_stddev: 0.01
    odometry_position_stddev: 0.03
    odometry_heading_stddev: 0.03  # it pulls to one side by 3° a metre
    odometry_turn_stddev: 0.05
