# SICK LMS1xx with 16-bit levels, which vehicle.launch.py turns on; by default they end at 255.
# Walls read 300 to 750; poles about 1,650 at 2 m and 1,100 at 5 m.
# Untested on reflectors: record a bag of yours, and take the threshold from `smlam check`.
/**:
  ros__parameters:
    intensity_threshold: 900.0
    max_range: 20.0
    range_stddev: 0.03
    bearing_stddev: 0.0044
