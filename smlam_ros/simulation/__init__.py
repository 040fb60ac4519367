"""The simulated Cycab and its car park. Private."""
