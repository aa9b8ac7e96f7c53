"""One answer from those of fits to several imputed tables."""
