"""Several responses, or several formulas of one, whose terms are tied together."""
