"""Choosing runs batch by batch. It is the one place where surrogates and estimators are joined."""
