# SICK LMS200, 211, 220, 221 and 291. The intensity is 0 except on reflectors.
/**:
  ros__parameters:
    intensity_threshold: 0.0
    max_range: 30.0
    range_stddev: 0.03
    bearing_stddev: 0.0044
