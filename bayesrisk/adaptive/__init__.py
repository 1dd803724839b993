"""Choosing runs batch by batch."""
