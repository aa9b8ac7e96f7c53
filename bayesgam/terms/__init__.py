"""What is common to all bases: variables, constraints, `by`, products, groups and the design."""
