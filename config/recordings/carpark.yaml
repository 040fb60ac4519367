# The ACFR car park: a utility vehicle with a SICK LMS2xx among poles of 6 cm.
/**:
  ros__parameters:
    detector: reflector
    reflector_diameter: 0.04  # the part that shines back, as `smlam check` measures it
    free_standing: false      # half of the poles stand against a wall
    min_range: 1.0            # the first dozen beams hit the vehicle
    range_stddev: 0.03
    bearing_stddev: 0.0044    # half a beam
