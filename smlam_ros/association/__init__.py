"""Data association between two sets of points, for the front end and the matcher alike."""
