"""Answers for a model in which each category or response has a linear predictor."""
