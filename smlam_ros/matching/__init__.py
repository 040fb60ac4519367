"""Proposes which mapped things are in view, and where the vehicle is if it is lost."""
