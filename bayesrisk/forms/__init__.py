"""The forms that a surrogate may take on given runs, and the search among them.

A form is a model with every choice made: the basis, the kernel and the covariance parts.
"""
