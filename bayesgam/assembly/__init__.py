"""Build a model from its formulas and data, or from some of another's rows or terms."""
