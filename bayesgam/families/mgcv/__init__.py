"""The families that only mgcv has, and its spellings of the others."""
