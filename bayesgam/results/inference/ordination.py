"""The factors of an rr() term, in a rotation that is fixed by the fit itself."""

import numpy as np
import pandas as pd

from bayesgam.errors import ModelError, listing
from bayesgam.fitted.belief import population_root
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.state import Array


def reduced_terms(fitted: Fitted) -> list[Placed]:
    return [p for p in fitted.structure.placed if p.term.penalty and p.term.penalty.reduced_rank]


def reduced_term(fitted: Fitted, name: str | None) -> Placed:
    terms = reduced_terms(fitted)
    found = terms if name is None else [p for p in fitted.structure.find(name) if p in terms]
    if len(found) != 1:
        known = f"Name one of {listing(p.label for p in terms)}." if terms else "This fit has none."
        raise ModelError(f"An ordination is of one term like rr(0 + species | site, d=2). {known}")
    return found[0]


def covariance(fitted: Fitted, placed: Placed) -> Array:
    """Of a group's effects: its estimate, or its posterior mean."""
    roots = population_root(placed, fitted.belief().hyper)
    return np.einsum("dif,djf->ij", roots, roots) / len(roots)


def ordination(fitted: Fitted, name: str | None, interval: Interval) -> pd.DataFrame:
    """The effects' loadings and the groups' scores, along the principal axes of the covariance.

    Each draw is turned to lie nearest to those axes (Procrustes), so no interval holds a rotation.
    """
    placed, belief, mode = reduced_term(fitted, name), fitted.belief(), fitted.result
    population = placed.term.population
    assert population is not None
    roots = fixed = population_root(placed, belief.hyper)
    if isinstance(mode, Estimate) and mode.hyper_covariance is not None:
        variances, axes = np.linalg.eigh(mode.hyper_covariance)
        noise = belief.mirrored_noise("ordination", len(axes)) * np.sqrt(np.maximum(variances, 0))
        roots = population_root(placed, mode.hyper + noise @ axes.T)
    count = roots.shape[-1]
    variances, axes = np.linalg.eigh(covariance(fitted, placed))
    axes = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1][:, :count]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(count)])

    def turned(roots: Array) -> Array:
        left, _, right = np.linalg.svd(roots.mT @ axes)
        return roots @ left @ right

    effects = belief.column_weights[placed.places].T.reshape(len(roots), -1, placed.term.width)
    loadings, scores = turned(roots), effects @ np.linalg.pinv(turned(fixed), 1e-6).mT
    draws = np.concatenate([loadings, scores], axis=1).reshape(len(roots), -1).T
    names = [("loading", each) for each in population.effect_names]
    names += [("score", each) for each in population.group_names]
    labels = [(kind, each, axis + 1) for kind, each in names for axis in range(count)]
    index = pd.MultiIndex.from_tuples(labels, names=["kind", "name", "axis"])
    table = pd.DataFrame(describe(draws, interval), index, COLUMNS)
    if isinstance(mode, Estimate):
        table.iloc[: axes.size, 0] = axes.ravel()
    return table
