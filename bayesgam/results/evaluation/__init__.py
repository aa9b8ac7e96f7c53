"""The evaluator: any quantity at any rows, as draws or as a table of means and bands."""
