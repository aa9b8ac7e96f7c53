"""Turn a smooth whose bases are latent processes into terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgam.errors import FormulaError
from bayesgam.terms import latent_fields, latent_series
from bayesgam.terms.base import By
from bayesgam.terms.latent import Latent, latent_term
from bayesgam.terms.plans import SmoothPlan


def latent_terms(plan: SmoothPlan, knots: Mapping[str, Any]) -> list[Latent]:
    """One for each of the plan's multipliers."""
    plan.options.refuse("a latent process", "pc", "shape", "period")
    if plan.unpenalized:
        raise FormulaError(f"{plan.label}: a latent process needs its prior. Remove fx or sp.")
    if plan.summed:
        raise FormulaError(f"{plan.label}: a latent process takes no matrix arguments.")
    if plan.kind not in ("s", "te"):
        raise FormulaError(f"{plan.label}: latent processes are multiplied by te(). Write that.")
    is_product = len(plan.margins()) > 1
    by_margin = []
    for margin in plan.margins():
        if margin.basis in latent_series.BASES:
            by_margin.append(latent_series.margins(plan, margin, is_product))
        elif margin.basis in latent_fields.BASES:
            by_margin.append(latent_fields.margins(plan, margin, knots))
        else:
            raise FormulaError(
                f'{plan.label}: bs="{margin.basis}" cannot be multiplied by a latent process. Take '
                'a field ("spde" or "mrf") and a time ("ar1", "rw1" or "iid").'
            )
    return [
        latent_term(plan.label + (by.suffix if by else ""), margins, by, _size_of(by, plan))
        for by, *margins in zip(plan.multipliers, *by_margin, strict=True)
    ]


def _size_of(by: By | None, plan: SmoothPlan) -> float:
    """The root mean square of a numeric `by`, or else 1."""
    if by is None or by.level is not None:
        return 1.0
    return float(np.sqrt(np.mean(by.values(plan.frame) ** 2)))
