"""From scan to scan: the wheels, scan matching and the tracks in view, in one small filter."""
