# The simulated hall: a differential base with an indoor SICK, among walls and pillars.
/**:
  ros__parameters:
    detector: wall
    min_range: 0.1
    range_stddev: 0.01
    view_width: 32.0
