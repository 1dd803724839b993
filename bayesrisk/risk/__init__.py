"""Estimators of tail risk. They know a fit only as an `OutputPosterior`."""
