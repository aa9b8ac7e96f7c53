"""A mean that is an expression in columns and named parameters, each with a linear predictor."""
