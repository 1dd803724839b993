"""Compiled loops: the dense likelihood, which `gp/likelihood.py` has in NumPy, and the paths."""
