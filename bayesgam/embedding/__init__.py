"""A lone linear predictor inside the user's own PyMC model."""
