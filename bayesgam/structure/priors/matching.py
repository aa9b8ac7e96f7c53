"""Match the user's `priors` to a model's coefficients and hyperparameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError, choose, suggest, warn
from bayesgam.families.links import Link
from bayesgam.predictors.labels import numbered, spellings, squeeze
from bayesgam.predictors.linear import Shrinkage
from bayesgam.predictors.placed import Placed, matching
from bayesgam.state import Array
from bayesgam.structure.priors import origins, pymc_distributions
from bayesgam.structure.priors.common_scale import CommonScale
from bayesgam.structure.priors.defaults import (
    default_coefficient_priors,
    default_hyperpriors,
    exponential_of,
)
from bayesgam.structure.priors.hyperpriors import (
    PC,
    Frechet,
    Hyperprior,
    Normal,
)
from bayesgam.structure.priors.smoothing_arguments import SmoothingRequest
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term
from bayesgam.terms.parametric import INTERCEPT
from bayesgam.terms.sharing import FLOOR

NULL_SPACE, PARAMETRIC = "null_space", "parametric"
SHRINKAGE = ("ridge", "lasso", "horseshoe")


@dataclass(frozen=True)
class CoefficientPrior:
    """A PyMC distribution on unpenalized coefficients."""

    key: str
    places: Array
    distribution: Any
    bounded: bool


@dataclass
class Priors:
    """The priors of a structure's hyperparameters and unpenalized coefficients.

    `mean` and `precision` give each coefficient a normal prior, flat at precision 0. That is exact
    unless the coefficient is among `others`, for which it stands in during optimization.
    """

    hyper: list[Hyperprior]
    mean: Array
    precision: Array
    custom: dict[int, Any] = field(default_factory=dict)  # PyMC priors that replace `hyper`
    others: list[CoefficientPrior] = field(default_factory=list)
    # The places of the intercepts whose priors are to be checked against the data, with their keys.
    intercepts: dict[int, str] = field(default_factory=dict)
    common_scales: list[CommonScale] = field(default_factory=list)  # which a pilot does without

    @property
    def normal_places(self) -> Array:
        """The coefficients whose normal prior is exact."""
        taken = [place for prior in self.others for place in prior.places]
        return np.setdiff1d(np.flatnonzero(self.precision > 0), taken)


class PriorRequest:
    """The `priors` argument, as far as it can be read before the terms exist."""

    def __init__(
        self, given: Mapping[str, Any] | None, smoothing: SmoothingRequest | None = None
    ) -> None:
        self.smoothing = smoothing or SmoothingRequest()
        if not isinstance(given, Mapping | None) or not all(
            isinstance(k, str) for k in given or ()
        ):
            raise ModelError(
                "priors must be a dict from labels to priors, as in {'s(x)': bg.PC(1)}."
            )
        self.given = dict(given or {})
        for key, prior in self.given.items():
            if isinstance(prior, str):
                choose(f"prior for '{key}':", prior, SHRINKAGE)
            elif not isinstance(prior, PC):
                pymc_distributions.check_distribution(key, prior)

    @property
    def keys(self) -> list[Any]:
        """The labels that the user wrote in `priors`, `sp`, `min_sp` and `paraPen`."""
        smoothing = self.smoothing
        arguments = [self.given, smoothing.sp, smoothing.min_sp, smoothing.parametric]
        return [key for given in arguments if isinstance(given, Mapping) for key in given]

    def rename(self, aliases: Mapping[str, str]) -> None:
        """Put the keys that some others stand for in their places."""
        renamed = {aliases.get(squeeze(key), key): prior for key, prior in self.given.items()}
        if len(renamed) < len(self.given):
            raise ModelError("priors names one coefficient twice, in two spellings. Remove one.")
        self.given = renamed

    def shrinkage(self, labels: list[str], predictor: int | str) -> dict[str, Shrinkage]:
        """For each parametric term under shrinkage, the name of its τ and the kind of prior.

        A term that `paraPen` names has its matrices instead.
        """
        found: dict[str, Shrinkage] = {}
        penalties = self.smoothing.penalties(labels, predictor)
        for key, kind in self.given.items():
            if isinstance(kind, str):
                wanted = spellings(key)
                named = [
                    x
                    for x in labels
                    if key == PARAMETRIC or squeeze(numbered(x, predictor)) in wanted
                ]
                if key != PARAMETRIC and (both := [x for x in named if x in penalties]):
                    raise ModelError(f"{both[0]} has both paraPen and a {kind} prior. Remove one.")
                found |= dict.fromkeys(
                    named, (kind if key == PARAMETRIC else " + ".join(named), kind)
                )
        return found | penalties

    def with_smoothing(self, structure: Structure, frame: Table) -> Structure:
        """The structure under `sp` and `min_sp`, with the origins that its priors leave it.

        `frame` holds the rows with weight.
        """
        structure = self.smoothing.apply(structure, frame, self.is_proper)
        keys = [key for key, prior in self.given.items() if not isinstance(prior, str)]
        given = {place for key in keys for place in _named_hyperparameters(structure, key)}

        def has_prior(intercept: Placed) -> bool:
            tag = structure.prior_tag(intercept.predictor)
            return self.key_for(intercept.term, INTERCEPT, tag) is not None

        return origins.with_origins(
            origins.with_sds_as_given(structure, frame, given), frame, has_prior
        )

    def key_for(self, term: Term, coefficient: str, predictor: int | str) -> str | None:
        """The most specific key that gives an unpenalized coefficient a prior."""
        names = [NULL_SPACE]
        if term.coded_columns and not term.coded_columns.are_mixed:
            names = [numbered(coefficient, predictor), numbered(term.label, predictor), PARAMETRIC]
            names[1:1] = [numbered("Intercept", predictor)] * (not term.variables)
        keys = {
            squeeze(key): key for key, prior in self.given.items() if not isinstance(prior, str)
        }
        return next((keys[squeeze(name)] for name in names if squeeze(name) in keys), None)

    def is_proper(self, term: Term, coefficient: str, predictor: int | str) -> bool:
        """Whether the user gives an unpenalized coefficient a proper prior."""
        prior = self.given.get(self.key_for(term, coefficient, predictor) or "")
        return hasattr(prior, "owner") and "flat" not in pymc_distributions.kind_of(prior)

    def resolve(self, structure: Structure, sigma: float) -> Priors:
        """All priors of a model: the user's, and else the defaults.

        `sigma` is the typical size of the family's σ.
        """
        priors = Priors(
            default_hyperpriors(structure, sigma), *default_coefficient_priors(structure)
        )
        targets: dict[str, list[int]] = {}
        for placed in structure.placed:
            for place, name in zip(
                placed.places[: placed.term.free], placed.term.coefficient_names, strict=False
            ):
                if key := self.key_for(placed.term, name, structure.prior_tag(placed.predictor)):
                    targets.setdefault(key, []).append(place)
        scalars = [parameter.name for parameter in structure.scalars]
        for key, prior in self.given.items():
            if key in targets and key in scalars:
                raise ModelError(f"'{key}' names both a column and a parameter. Rename the column.")
            if key in targets:
                places = np.array(targets[key])
                _set_coefficients(priors, key, places, prior)
                if far := origins.prior_at_zero(structure, key, places, priors.precision[places]):
                    warn(far)
                else:
                    intercepts = [p.places[0] for p in structure.placed if p.is_intercept]
                    priors.intercepts |= {place: key for place in intercepts if place in places}
            elif isinstance(prior, str):
                _check_shrinkage(structure, key)
                if far := origins.shrinkage_at_zero(structure, key, _shrunk(structure, key)):
                    warn(far)
            elif key in (NULL_SPACE, PARAMETRIC):
                warn(
                    f"The prior for '{key}' has no effect: no coefficient is left for it to cover."
                )
            else:
                for place in _hyper_places(structure, key):
                    set_hyper(structure, priors, key, place, prior)
        return priors


def prior_curve(priors: Priors, place: int, draws: Array) -> Array:
    """A grid of log τ around some draws, and the prior density on it."""
    grid = np.linspace(draws.min() - 2, draws.max() + 3, 200)
    if place in priors.custom:
        log_density = pymc_distributions.log_density(priors.custom[place], np.exp(grid))
        return np.array([grid, np.exp(log_density + grid)])
    return np.array([grid, np.exp(priors.hyper[place].log_density(NumericOps, grid))])


def hyper_link(structure: Structure, place: int) -> Link:
    """The map from a τ, a reported extra or a family's parameter to its hyperparameter."""
    if (extra := structure.reported.get(place)) and np.isfinite(extra.upper):
        return Link("logit", extra.lower, extra.upper)
    if place < structure.first_scalar:
        return Link("log")
    return structure.scalars[place - structure.first_scalar].transform


def reported_by_kind(structure: Structure) -> dict[str, list[int]]:
    """The places of the terms' correlations in time, of their ranges, and of their shares."""
    found: dict[str, list[int]] = {}
    for place, extra in structure.reported.items():
        found.setdefault(extra.kind, []).append(place)
    return found


def _set_coefficients(priors: Priors, key: str, places: Array, prior: Any) -> None:
    """Give the user's prior to the coefficients at `places`."""
    if isinstance(prior, PC):
        raise ModelError(f"A PC prior is for a standard deviation, but '{key}' is a coefficient.")
    if key == NULL_SPACE and pymc_distributions.is_bounded(prior):
        raise ModelError("A null space function has no natural sign. Give it an unbounded prior.")
    mean, sd = pymc_distributions.normal_summary(key, prior, len(places))
    priors.mean[places], priors.precision[places] = mean, sd**-2.0
    if pymc_distributions.kind_of(prior) not in ("normal", "flat"):
        priors.others.append(
            CoefficientPrior(key, places, prior, pymc_distributions.is_bounded(prior))
        )


def _check_shrinkage(structure: Structure, key: str) -> None:
    """Refuse a ridge, lasso or horseshoe whose key names no parametric term."""
    shrunk = {
        squeeze(numbered(placed.term.label, structure.prior_tag(placed.predictor)))
        for placed in structure.penalized
        if placed.is_parametric
    }
    if key == PARAMETRIC and not shrunk:
        warn(f"The prior for '{key}' has no effect: there is no parametric term to shrink.")
    if key != PARAMETRIC and (spellings(key) - {squeeze(key)} or {squeeze(key)}) - shrunk:
        labels = [p.label for p in structure.placed if p.is_parametric and p.term.variables]
        raise ModelError(
            f"Shrinkage is for parametric terms, unlike '{key}'. {suggest(key, labels)}"
        )


def _shrunk(structure: Structure, key: str) -> list[Placed]:
    """The parametric terms that a key gives a ridge, a lasso or a horseshoe."""
    return [
        placed
        for placed in structure.penalized
        if placed.is_parametric
        and (
            key == PARAMETRIC
            or squeeze(numbered(placed.term.label, structure.prior_tag(placed.predictor)))
            in spellings(key)
        )
    ]


def _settable(structure: Structure) -> list[int]:
    """The places of the hyperparameters that can be given a prior."""
    scalars = range(structure.first_scalar, len(structure.hyper_names))
    return [*range(len(structure.penalty_names)), *structure.reported, *scalars]


def _named_hyperparameters(structure: Structure, key: str) -> list[int]:
    """The place of the hyperparameter that a key names, or of each τ of the terms it names."""
    names, count = structure.hyper_names, len(structure.penalty_names)
    if named := [place for place in _settable(structure) if squeeze(names[place]) == squeeze(key)]:
        return named
    terms = matching(key, [(placed.label, placed) for placed in structure.penalized])
    places = [place for placed in terms for place in placed.hyper if place < count]
    return [place for place in places if FLOOR not in names[place]]


def _hyper_places(structure: Structure, key: str) -> list[int]:
    """The places of the hyperparameters that a key names. It is an error if there are none."""
    if places := _named_hyperparameters(structure, key):
        return places
    if key in ("scale", "phi") and structure.sigma_place is not None:
        raise ModelError("The prior of the scale φ = σ² is set on σ. Use the key 'sigma'.")
    known = [structure.hyper_names[place] for place in _settable(structure)]
    known += [
        structure.coefficient_names[i]
        for p in structure.placed
        if p.is_parametric
        for i in p.places
    ]
    raise ModelError(
        f"priors names '{key}', which is not a penalized term, coefficient or parameter of the "
        f"model. {suggest(key, [*known, NULL_SPACE, PARAMETRIC])}"
    )


def set_hyper(structure: Structure, priors: Priors, key: str, place: int, prior: Any) -> None:
    """Give the user's prior to the hyperparameter at `place`."""
    link = hyper_link(structure, place)
    if place < len(structure.penalty_names) and np.isfinite(structure.per_penalty("fixed")[place]):
        raise ModelError(f"'{key}' has a prior, but sp fixes its smoothing parameter. Remove one.")
    if isinstance(prior, PC):
        if link != Link("log"):
            raise ModelError(f"A PC prior is for a standard deviation or a range, unlike '{key}'.")
        priors.hyper[place] = exponential_of(prior)
        if extra := structure.reported.get(place):
            shape = extra.dimension / 2
            priors.hyper[place] = Frechet.with_tail(shape, prior.upper, prior.probability)
        return
    if prior.ndim:
        raise ModelError(f"The prior for '{key}' must be a scalar distribution.")
    sample = pymc_distributions.draws_of(prior)
    with np.errstate(all="ignore"):
        unconstrained = np.zeros(1) if sample is None else link(sample[sample != link.lower])
    if np.isnan(unconstrained).any() or not (
        link.name == "identity" or pymc_distributions.is_bounded(prior)
    ):
        upper = f" and below {link.upper:g}" * link.bounded_above
        raise ModelError(
            f"The prior for '{key}' must lie above {link.lower:g}{upper}. Use a distribution such "
            "as pm.HalfNormal.dist(...), or truncate it."
        )
    priors.custom[place] = prior
    if sample is not None:  # a stand-in for the pilot fit
        low, centre, high = np.quantile(unconstrained, [0.16, 0.5, 0.84])
        priors.hyper[place] = Normal(centre, (high - low) / 2)
