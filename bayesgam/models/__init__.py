"""What a `GAM` does, for one response and for a joint model."""
