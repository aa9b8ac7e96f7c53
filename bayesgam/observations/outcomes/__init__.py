"""A linear predictor for each category, or for each of several responses."""
