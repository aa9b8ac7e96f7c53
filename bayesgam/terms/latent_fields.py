"""The margins of latent spatial fields, from a smooth's options and data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bayesgam.bases.base import BasisOptions
from bayesgam.bases.markov_field import MarkovField, read_map
from bayesgam.errors import DataError, FormulaError, warn
from bayesgam.processes.buffered_mesh import buffered_mesh
from bayesgam.processes.matern import Matern
from bayesgam.processes.mesh import diameter
from bayesgam.processes.regions import Besag, Bym2
from bayesgam.tables.columns import as_levels
from bayesgam.terms.margins import Margin, covariate_points
from bayesgam.terms.plans import MarginPlan, SmoothPlan

BASES = ("spde", "mrf", "bym2")


def margins(plan: SmoothPlan, margin: MarginPlan, knots: Mapping[str, Any]) -> list[Margin]:
    """One for each of the plan's multipliers, which share their mesh or map."""
    options = margin.options
    if margin.basis == "spde":
        places = np.unique(covariate_points(options.covariates, plan.frame), axis=0)
        mesh = buffered_mesh(places, options.k or 500)
        built = Margin(options.covariates, Matern(mesh.vertices, mesh.triangles, diameter(places)))
    else:
        built = _region_margin(plan, margin.basis, options)
    return [built] * len(plan.multipliers)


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
