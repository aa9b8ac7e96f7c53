"""Answers for a model with ar1() errors."""
