"""Turn a smooth whose bases are latent processes into terms."""

from collections.abc import Mapping
from typing import Any

from bayesgam.errors import FormulaError
from bayesgam.terms import latent_fields, latent_series
from bayesgam.terms.latent import Latent, latent_term
from bayesgam.terms.multipliers import size_of
from bayesgam.terms.plans import SmoothPlan

_PRODUCTS = 'Take a field ("spde", "mrf" or "bym2") and a time ("ar1", "rw1" or "iid").'


def latent_terms(plan: SmoothPlan, knots: Mapping[str, Any]) -> list[Latent]:
    """A latent term for each of the plan's multipliers."""
    plan.options.refuse("a latent process", "pc", "shape", "period")
    if plan.unpenalized:
        raise FormulaError(f"{plan.label}: a latent process needs its prior. Remove fx or sp.")
    if plan.summed:
        raise FormulaError(f"{plan.label}: a latent process takes no matrix arguments.")
    if plan.kind not in ("s", "te"):
        raise FormulaError(f"{plan.label}: latent processes are multiplied by te(). Write that.")
    is_product = len(plan.margins()) > 1
    kinds = sorted(margin.basis in latent_series.BASES for margin in plan.margins())
    if is_product and kinds != [False, True]:
        raise FormulaError(f"{plan.label}: a latent product has two margins. {_PRODUCTS}")
    by_margin = []
    for margin in plan.margins():
        if margin.basis in latent_series.BASES:
            by_margin.append(latent_series.margins(plan, margin, is_product))
        elif margin.basis in latent_fields.BASES:
            by_margin.append(latent_fields.margins(plan, margin, knots))
        else:
            raise FormulaError(f'{plan.label}: bs="{margin.basis}" is not latent. {_PRODUCTS}')
    return [
        latent_term(plan.label + (by.suffix if by else ""), margins, by, size_of(by, plan.frame))
        for by, *margins in zip(plan.multipliers, *by_margin, strict=True)
    ]
