"""Formulas, data, a family and priors become one model: its structure, and the problem to solve."""
