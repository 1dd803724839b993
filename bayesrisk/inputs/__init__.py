"""Marginals, joint distributions, sampling plans and quadrature."""
