"""The relative database, the links, the absolute map and their views. Data and queries."""
