"""The priors of coefficients and hyperparameters: the user's, and the defaults."""
