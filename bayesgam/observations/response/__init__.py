"""The left side of a formula, read from the data."""
