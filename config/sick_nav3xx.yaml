# SICK NAV310 and NAV350, used for their scans alone. sick_scan_xd passes on their raw levels, and
# expects beams 0.25° apart from a NAV350.
# Untested, and the threshold is a guess: record a bag, and take it from `smlam check`.
/**:
  ros__parameters:
    intensity_threshold: 900.0
    max_range: 70.0
    range_stddev: 0.015
    bearing_stddev: 0.0022
