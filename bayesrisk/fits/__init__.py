"""A finished fit: its predictions and paths, ArviZ groups, PyMC model, checks and file."""
