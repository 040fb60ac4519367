# The Cycab of Pradalier's paper, and the simulator. These are the defaults.
/**:
  ros__parameters:
    detector: reflector
    reflector_diameter: 0.15
    max_range: 30.0
    range_stddev: 0.065
    bearing_stddev: 0.003
