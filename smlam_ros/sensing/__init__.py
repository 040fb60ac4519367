"""Scans, odometry, frames and their order in time; the detectors. Private."""
