"""The pose, the evidence for it, and the state."""
