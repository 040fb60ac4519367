"""What `smlam check` and `smlam coverage` work out."""
