"""The first search of a non-linear model, which finds where all later ones start."""
