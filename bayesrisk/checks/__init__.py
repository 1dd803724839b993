"""`Check`, and the catalogue that collects every check from beside the code that applies it."""
