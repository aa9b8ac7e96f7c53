"""Quantiles, expectiles and Huber's loss, whose log density is a tuned loss."""
