"""Multi-index sets and orthonormal polynomial bases."""
