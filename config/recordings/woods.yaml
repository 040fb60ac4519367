# "Lost in the Woods": a small robot among tubes, which its own software detects.
/**:
  ros__parameters:
    detector: external
    min_range: 0.05
    max_range: 6.0
    range_stddev: 0.033
    bearing_stddev: 0.026
    odometry_position_stddev: 0.04  # its odometry creeps even at rest
