"""A structure with its rows: the likelihood and prior that the optimizer and the sampler share."""
