"""The estimator: motion and observations in, a pose and a map out. Private."""
