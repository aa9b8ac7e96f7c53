"""The margins of latent series, from a smooth's options and data."""

from bayesgam.terms.margins import Margin
from bayesgam.terms.plans import MarginPlan, SmoothPlan

BASES = ("ar1", "rw1", "rw2", "iid", "re")


def margins(plan: SmoothPlan, margin: MarginPlan, is_product: bool) -> list[Margin]:
    """One for each of the plan's multipliers."""
    raise NotImplementedError
