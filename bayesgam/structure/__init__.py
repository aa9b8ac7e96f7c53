"""A model without its data or estimates, its priors, and the coordinates that it is fitted in."""
