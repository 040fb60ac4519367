# SICK LMS5xx. The intensity has 8 bits, and a quarter of an ordinary scene can read 250 or more,
# so the width checks do much of the work.
# Untested on reflectors: record a bag of yours, and take the threshold from `smlam check`.
/**:
  ros__parameters:
    intensity_threshold: 253.0
    free_standing: true
    max_range: 40.0
    range_stddev: 0.03
    bearing_stddev: 0.003
