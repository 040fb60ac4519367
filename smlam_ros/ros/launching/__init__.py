"""The launch files' logic. `plans` decides what to start, and needs no `launch` package."""
