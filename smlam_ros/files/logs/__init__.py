"""Readers of the log formats that `smlam import` turns into bags."""
