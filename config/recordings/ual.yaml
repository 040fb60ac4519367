# The University of Almería: a car among trees and bushes, as `smlam check` has set it up.
/**:
  ros__parameters:
    detector: trunk
    range_stddev: 0.13
    bearing_stddev: 0.0089
    min_range: 0.1
    odometry_position_stddev: 0.11
    odometry_heading_stddev: 0.004
    odometry_turn_stddev: 0.063
