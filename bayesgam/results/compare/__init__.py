"""Comparisons of fits: by prediction, by nested tests, and by projection."""
