"""Finding the vehicle in a map with no pose to go by."""
