"""Summaries, tests and measures of fit."""
