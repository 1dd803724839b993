"""Modes, Markov chains and the Laplace fit: a log density in, draws out. It knows no surrogate."""
