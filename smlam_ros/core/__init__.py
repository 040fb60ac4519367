"""The estimator on a keyframe graph."""
