"""Answers that draw the unknown values of covariates."""
