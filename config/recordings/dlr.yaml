# DLR Spatial Cognition: a camera among discs on the floor, as `smlam check` has set it up.
/**:
  ros__parameters:
    detector: external
    range_stddev: 0.0044
    range_ratio_stddev: 0.022
    bearing_stddev: 0.011
    min_range: 0.05
    odometry_time_offset: 0.1
    odometry_position_stddev: 0.074
    odometry_heading_stddev: 0.0092
    odometry_turn_stddev: 0.035
