"""The detectors: each finds one kind of landmark in a scan."""
