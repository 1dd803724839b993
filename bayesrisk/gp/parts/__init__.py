"""The parts of a Gaussian process's covariance, a file for each. `base.py` says what they share."""
