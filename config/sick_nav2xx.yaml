# SICK NAV210 and NAV245. sick_scan_xd passes on 16-bit levels, and expects beams 0.5° apart.
# Untested, and the threshold is the LMS1xx's: record a bag, and take it from `smlam check`.
/**:
  ros__parameters:
    intensity_threshold: 900.0
    max_range: 18.0
    range_stddev: 0.03
    bearing_stddev: 0.0044
