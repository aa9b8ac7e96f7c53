"""Proportional hazards, with a smooth baseline or by the partial likelihood."""
