"""The homing node."""
