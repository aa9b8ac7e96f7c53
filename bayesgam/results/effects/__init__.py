"""The effects of terms: their curves, derivatives, differences and features."""
