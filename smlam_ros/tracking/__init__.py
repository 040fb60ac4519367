"""Scan-to-scan tracking: one small Kalman filter fuses odometry, scan matches and tracks."""
