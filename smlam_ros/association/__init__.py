"""Data association between two sets of points, for both the tracker and the matcher."""
