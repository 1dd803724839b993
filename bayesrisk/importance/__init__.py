"""Multi-fidelity importance sampling (MFIS): risk regions, proposals and reduced-order models."""
