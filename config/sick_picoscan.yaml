# SICK picoScan. From version 3.7, sick_scan_xd writes 65534 where the scanner itself has found a
# reflector, and at most 65533 elsewhere. Untested; the range and the noise are guesses.
/**:
  ros__parameters:
    intensity_threshold: 65533.5
    max_range: 25.0
    range_stddev: 0.02
    bearing_stddev: 0.003
