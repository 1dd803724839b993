"""The Kriging term as a Gaussian Markov random field on a mesh, for very many runs."""
