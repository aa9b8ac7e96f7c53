"""Covariates that are unknown in some rows, and the integral over them in each of those rows."""
