"""Predictions, new responses and centiles."""
