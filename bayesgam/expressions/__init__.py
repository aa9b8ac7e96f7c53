"""The expressions in a formula, such as log(x), computed from the columns of a table."""
