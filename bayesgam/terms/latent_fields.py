"""The margins of latent spatial fields, from a smooth's options and data."""

from collections.abc import Mapping
from typing import Any

from bayesgam.terms.margins import Margin
from bayesgam.terms.plans import MarginPlan, SmoothPlan

BASES = ("spde", "mrf", "bym2")


def margins(plan: SmoothPlan, margin: MarginPlan, knots: Mapping[str, Any]) -> list[Margin]:
    """One for each of the plan's multipliers."""
    raise NotImplementedError
