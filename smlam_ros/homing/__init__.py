"""Driving back along a roadmap of free space (Newman §III-C). Private."""
