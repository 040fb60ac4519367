"""The pose from the matches, the checks on it, and the state."""
