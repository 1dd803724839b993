"""Estimators of tail risk. They know a fit only by the `Posterior` protocol."""
