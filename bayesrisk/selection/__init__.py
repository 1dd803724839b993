"""The structures that a model may take on given runs, and the search among them.

A structure is a polynomial basis, a kernel, any optional parts, the transforms of the
inputs and output, and a kind of noise.
"""
