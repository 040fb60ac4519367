"""The only writer of the map: what enters it, what leaves it, and where it all stands."""
