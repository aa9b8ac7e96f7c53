"""Gaussian errors that are correlated along time."""
