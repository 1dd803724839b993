"""Modes, the Laplace approximation and NUTS: a log density in, draws out. It knows no surrogate."""
