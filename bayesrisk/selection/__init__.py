"""The structures that a model may take on given runs, and the search among them.

A structure is a model with every choice made: the basis, the kernel and the covariance parts.
"""
