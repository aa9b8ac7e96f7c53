"""Derivatives of formulas that are written once: by jets for REML, and by a tape for NUTS."""
