# UTIAS MRCLAM, set 4: a camera among 15 tubes. The odometry is the commanded speed.
/**:
  ros__parameters:
    detector: external
    range_is_depth: true
    range_stddev: 0.022
    range_ratio_stddev: 0.011
    bearing_stddev: 0.015
    min_range: 0.05
    scan_time_offset: -0.255
    odometry_position_stddev: 0.069
    odometry_heading_stddev: 0.052
    odometry_turn_stddev: 0.17
