"""Marginals, joint distributions and designs."""
