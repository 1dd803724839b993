"""A simulator's runs: their outputs' transform, how they cover the inputs, and their checks."""
