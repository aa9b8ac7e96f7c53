"""Gaussian Markov processes in time and space, whose precision matrices are sparse."""
