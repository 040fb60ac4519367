"""Simulated runs that the benchmarks and the tests share, and their scores against the truth."""
