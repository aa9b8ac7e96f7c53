"""The log density of the priors at each draw, for ArviZ's test of prior sensitivity.

These are the priors that a user chooses: of each τ, of the other hyperparameters, and of the
unpenalized coefficients. Scaling the prior of a term's coefficients given τ would count τ's twice
(Kallioinen et al. 2024).
"""

from functools import partial
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.fitted.draws import Draws
from bayesgam.sampling.pilot import Layout
from bayesgam.state import Array
from bayesgam.structure.design import Design
from bayesgam.structure.priors import pymc_distributions
from bayesgam.structure.priors.matching import hyper_link

_NUMPY: Any = np  # which has the ops that a common scale needs


def log_priors(design: Design, draws: Draws) -> dict[str, Array]:
    """The log prior of each variable of the posterior, by name, as chains by draws.

    For `tau` a third axis has the penalties. As in PyMC, each is the density on the scale that its
    prior is stated on: of τ, and not log τ.
    """
    structure = design.structure
    count = len(structure.penalty_names)
    of_hyper = np.zeros(draws.hyper.shape)
    for place in () if draws.held else Layout.of(structure).free:
        of_hyper[..., place] = _of_hyperparameter(design, place, draws.hyper[..., place])
    found = {"beta": _of_coefficients(design, draws.coefficients)}
    if count:
        found["tau"] = of_hyper[..., :count]
    if structure.first_scalar > count:
        found["term_parameters"] = of_hyper[..., count : structure.first_scalar].sum(axis=-1)
    for place, parameter in enumerate(structure.scalars, structure.first_scalar):
        found[parameter.name] = of_hyper[..., place]
    for number, scale in enumerate(design.priors.common_scales):
        ratios = np.apply_along_axis(partial(scale.log_ratio, _NUMPY), -1, draws.hyper)
        found[f"loadings_{number}"] = ratios
    return found


def _of_hyperparameter(design: Design, place: int, values: Array) -> Array:
    """The log prior of the hyperparameter at a place, at some of its values."""
    structure, priors = design.structure, design.priors
    link = hyper_link(structure, place)
    if place in priors.custom:
        return pymc_distributions.log_density(priors.custom[place], link.inverse(values))
    prior = priors.hyper[place]
    return prior.log_density(NumericOps, values) - prior.log_jacobian(values)


def _of_coefficients(design: Design, coefficients: Array) -> Array:
    """The log prior of the unpenalized coefficients. A flat prior adds nothing."""
    priors = design.priors
    places = priors.normal_places
    if not len(places) and not priors.others:
        return np.zeros(coefficients.shape[:2])
    columns = coefficients.reshape(-1, coefficients.shape[-1]).T
    beta = design.to_standardized(columns).T.reshape(coefficients.shape)
    precision = priors.precision[places]
    gaps = beta[..., places] - priors.mean[places]
    total = np.sum(np.log(precision) - LOG_2PI - precision * gaps**2, axis=-1) / 2
    for prior in priors.others:
        total += pymc_distributions.log_density(prior.distribution, beta[..., prior.places]).sum(-1)
    return total
