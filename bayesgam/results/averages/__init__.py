"""Averages over rows, and their contrasts and slopes."""
