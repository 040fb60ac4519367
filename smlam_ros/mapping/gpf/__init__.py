"""The Geometric Projection Filter."""
