"""Censoring, truncation and known errors, which wrap any family."""
