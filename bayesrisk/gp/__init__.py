"""Kernels, the marginal likelihood and its gradient, conditioning, and sample paths."""
