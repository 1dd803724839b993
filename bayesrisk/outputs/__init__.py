"""Several outputs of the same runs, curves, and quantities computed from them."""
