"""The records of a fit, and the distribution of coefficients from which every answer is drawn."""
