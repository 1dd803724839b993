"""Decisions: the cheapest safe design, fragility curves, and which of two estimates is lower."""
