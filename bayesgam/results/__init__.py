"""Predictions, bands, summaries and checks, written once for a Gaussian and for draws."""
