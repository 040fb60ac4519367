# Victoria Park: the car park's utility vehicle, on grass among trees.
/**:
  ros__parameters:
    detector: trunk
    min_range: 1.0            # the first dozen beams hit the vehicle
    range_stddev: 0.15        # trunks lean, and the vehicle pitches
    bearing_stddev: 0.01
    odometry_position_stddev: 0.05
    odometry_heading_stddev: 0.01
    odometry_turn_stddev: 0.04
