"""A surveyed map: a table of pole positions, as an instrument or a person saves it."""
