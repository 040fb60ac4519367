"""How motion, points, walls and scans measure a pose. Every solver uses these models."""
