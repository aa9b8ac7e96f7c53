"""Full Bayes: the whitening map, the PyMC model, its compiled twin, and NUTS."""
