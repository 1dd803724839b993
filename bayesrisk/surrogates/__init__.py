"""The PyMC models, their priors, inference, diagnostics and saving."""
