# SICK TiM. An ordinary scene reads about 13,000; the threshold is a guess.
# Untested on reflectors: record a bag of yours, and take the threshold from `smlam check`.
/**:
  ros__parameters:
    intensity_threshold: 20000.0
    max_range: 10.0
    range_stddev: 0.03
    bearing_stddev: 0.005
