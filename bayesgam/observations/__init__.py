"""Observation models: how a response depends on the predictors, with one class for each kind."""
