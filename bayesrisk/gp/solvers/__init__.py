"""Conditioning a Gaussian process on its runs, with a solver for each kind of covariance."""
