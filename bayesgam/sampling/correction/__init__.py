"""Correct the draws of a stand-in for the posterior."""
