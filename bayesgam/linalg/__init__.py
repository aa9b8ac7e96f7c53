"""Model matrices and information matrices, dense or structured, and their factorizations."""
