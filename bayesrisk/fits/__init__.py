"""A finished fit: its predictions, drawn functions, ArviZ groups, PyMC model, checks and file."""
