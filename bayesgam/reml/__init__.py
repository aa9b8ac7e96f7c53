"""Empirical Bayes: penalized IRLS, the smoothness criteria, their optimizer, and covariances."""
