"""Named sums of terms, and the places of their coefficients and hyperparameters."""
