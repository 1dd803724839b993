"""How inputs depend on one another: correlations, copulas and conditional distributions."""
