"""The PyMC model, which defines the posterior, and the user's PyMC priors."""
