"""A lone linear predictor inside the user's own PyMC model."""

SHIFTED_TAU = "tau_at_origins"  # ends the name of the variable that has the τ of a shifted model
