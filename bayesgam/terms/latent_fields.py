"""The margins of latent spatial fields, from a smooth's options and data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesgam.bases.base import BasisOptions
from bayesgam.bases.markov_field import MarkovField, read_map
from bayesgam.errors import DataError, FormulaError, warn
from bayesgam.processes.regions import Besag, Bym2
from bayesgam.tables.columns import Numeric, as_levels
from bayesgam.terms.margins import Margin, covariate_points, given_knots
from bayesgam.terms.meshes import matern_field
from bayesgam.terms.plans import MarginPlan, SmoothPlan

BASES = ("spde", "mrf", "bym2")


def margins(plan: SmoothPlan, margin: MarginPlan, knots: Mapping[str, Any]) -> list[Margin]:
    """A field for each of the plan's multipliers, all on one mesh or map."""
    options = margin.options
    _warn_of_unread(plan, margin)
    if margin.basis == "spde":
        built = _mesh_margin(plan, options, knots)
    else:
        built = _region_margin(plan, margin.basis, options)
    return [built] * len(plan.multipliers)


def _warn_of_unread(plan: SmoothPlan, margin: MarginPlan) -> None:
    options = margin.options
    reason = f'has no effect, since bs="{margin.basis}" does not read it. Remove it.'
    if not np.isnan(options.m).all():
        warn(f"{plan.label}: m {reason}")
    read = {"mesh", "bnd"} if margin.basis == "spde" else {"nb", "polys", "penalty"}
    # Beside a bare penalty matrix, nb still names the regions.
    if isinstance(options.xt.get("penalty"), pd.DataFrame):
        read.discard("nb")
    for key in options.xt:
        if key not in read:
            warn(f"{plan.label}: {key} in xt {reason}")


def _mesh_margin(plan: SmoothPlan, options: BasisOptions, knots: Mapping[str, Any]) -> Margin:
    names, label = options.covariates, plan.label
    if len(names) != 2:
        raise FormulaError(
            f'{label}: bs="spde" takes two coordinates, not {len(names)}. Write s(east, north, '
            'bs="spde"), or te(east, north, year, bs=c("spde", "ar1"), d=c(2, 1)).'
        )
    for name in names:
        column = plan.frame[name]
        if isinstance(column, Numeric) and column.clock is not None:
            raise DataError(
                f"{label}: '{name}' is a time, and both coordinates of a field must be lengths in "
                "one unit. Make the time a margin of te()."
            )
    options = replace(options, knots=given_knots(names, plan.frame, knots, label))
    points = covariate_points(names, plan.frame)
    return Margin(names, matern_field(points, options, is_product=len(plan.split()) > 1))


def _region_margin(plan: SmoothPlan, basis: str, options: BasisOptions) -> Margin:
    label = options.label
    if len(options.covariates) != 1:
        raise FormulaError(f'{label}: bs="{basis}" takes one covariate, which names the regions.')
    names = MarkovField.regions(options, as_levels(plan.frame[options.covariates[0]]).levels)
    if options.k not in (None, len(names)):
        warn(f"{label}: k={options.k} has no effect, since each region has a value. Remove it.")
    # The prior is proper, so a part of the map needs no data.
    laplacian, outlines = read_map(replace(options, levels=names), np.ones(len(names)))
    unbalanced = np.abs(laplacian.sum(axis=1)) > 1e-8 * laplacian.diagonal()
    if unbalanced.any() or sparse.triu(laplacian, 1).max() > 0:
        raise DataError(
            f"{label}: here the penalty must be a graph's Laplacian, whose rows sum to zero, with "
            "no positive entry off the diagonal. Or give the neighbours, as xt=list(nb=...)."
        )
    kind = Bym2 if basis == "bym2" else Besag
    return Margin(options.covariates, kind.of(laplacian, outlines), names)
