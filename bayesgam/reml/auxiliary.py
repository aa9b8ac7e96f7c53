"""Pilot fits of other responses on a model's own terms, from which a loss is tuned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
import scipy

from bayesgam.assembly.build import Assembly
from bayesgam.errors import ConvergenceWarning, warn
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations
from bayesgam.formula.specs import read_formula
from bayesgam.linalg.arrow import trace_of_product
from bayesgam.linalg.matrix import dense
from bayesgam.problem.problem import Problem
from bayesgam.reml.criteria import Evaluation, Laplace
from bayesgam.reml.local_scales import adapt_local_scales
from bayesgam.reml.start import begin, check_rows
from bayesgam.state import Array
from bayesgam.structure.priors.matching import PriorRequest
from bayesgam.tables.columns import Numeric
from bayesgam.terms.base import Role, Term
from bayesgam.terms.builder import Setting, smooth_terms
from bayesgam.terms.coding import Coding
from bayesgam.terms.parametric import Parametric
from bayesgam.terms.penalty import DiagonalPenalty

_OFFSET, _COVARIATE = "(offset)", "(covariate)"
_TOLERANCE = 0.02  # of the criterion's gradient
_DISTINCT = 20  # values, from which a covariate can carry a curve

AnyFamily = TypeVar("AnyFamily", bound=Family, covariant=True)
GivenFamily = TypeVar("GivenFamily", bound=Family)


@dataclass(frozen=True)
class Auxiliary(Generic[AnyFamily]):
    """A fit by REML, without its offset."""

    family: AnyFamily
    criterion: Laplace
    at: Evaluation

    @property
    def problem(self) -> Problem:
        return self.criterion.problem

    @property
    def fitted(self) -> Array:
        return self.problem.mu_matrix.dot(self.at.inner.beta)

    @property
    def variances(self) -> Array:
        """The variances of the fitted values."""
        return self.problem.mu_matrix.quadratic(self.at.covariance)

    @property
    def edf(self) -> float:
        return max(trace_of_product(self.at.covariance, self.at.inner.expansion.information), 1.0)


def fit_auxiliary(
    assembly: Assembly,
    family: GivenFamily,
    data: Observations,
    offset: Array | None = None,
    more_terms: Sequence[Term] = (),
) -> Auxiliary[GivenFamily]:
    """Fit other data on the model's terms, without their shapes, `sp` or offsets.

    All rows must have weight. Under a log link, each unpenalized column has a prior of sd 1 over
    its range, so that a level with few rows stays near the others.
    """
    predictor = assembly.structure.mu_predictor
    frame = assembly.frame.with_columns({} if offset is None else {_OFFSET: Numeric(offset)})
    predictor = replace(
        predictor,
        terms=(*(term.unconstrained() for term in predictor.terms), *more_terms),
        offsets=() if offset is None else (_OFFSET,),
        spread=1.0 if family.link == "log" else predictor.spread,
    )
    structure = replace(assembly.structure, family=family, predictors=(predictor,))
    priors = PriorRequest(None).resolve(structure, family.typical_sigma(data))
    # What the user's priors keep from aliasing stays so, under a prior that says next to nothing.
    priors.precision[np.flatnonzero(assembly.priors.precision)] = (1e3 * predictor.spread) ** -2
    for placed in structure.placed:
        if family.link == "log" and (free := placed.term.free):
            ranges = np.ptp(dense(placed.term.block(frame)[:, :free]), axis=0)
            priors.precision[placed.places[:free]] += ranges**2
    problem = Problem(Assembly(structure, priors, assembly.table, frame, data))
    check_rows(problem)
    criterion = Laplace(problem, priors.precision)
    with np.errstate(all="ignore"):
        search, point = begin(criterion)
        return Auxiliary(
            family, criterion, search.descend(adapt_local_scales(search, point), _TOLERANCE).at
        )


def warn_of_unsettled(name: str) -> None:
    """Warn that the rounds of pilot fits for a loss ran out."""
    warn(
        f"The pilot fits that tune the {name} loss did not settle, so its bands may be too narrow "
        "or too wide. Simplify the model, or use a family for the whole distribution.",
        ConvergenceWarning,
    )


def column_weights(assembly: Assembly, fit: Auxiliary[Family]) -> Array:
    """The fit as weights of the model's own columns."""
    weights = fit.problem.to_model(fit.at.inner.beta)
    for placed in assembly.structure.placed:
        if placed.warp:
            weights[placed.places] = placed.warp.mixing @ weights[placed.places]
    return weights


def with_curves(assembly: Assembly, covariate: Array) -> tuple[Assembly, list[Term]]:
    """More terms: a line in one more covariate, and smooths of those that the model has as lines.

    A quantile can be straight where the density at it is not.
    """
    frame, terms = assembly.frame, assembly.structure.mu_predictor.terms
    curved = {name for term in terms for name in term.covariates}
    straight = [name for term in terms if term.role is Role.PARAMETRIC for name in term.variables]
    ranks: dict[str, Numeric] = {}
    for column in (frame[name] for name in dict.fromkeys(straight) if name not in curved):
        if isinstance(column, Numeric) and len(np.unique(column.values)) >= _DISTINCT:
            values = column.values.reshape(len(frame), -1)[:, 0]
            if len(np.unique(values)) >= _DISTINCT:
                ranks[f"(rank {len(ranks)})"] = Numeric(scipy.stats.rankdata(values))
    frame = frame.with_columns(ranks | {_COVARIATE: Numeric(covariate - covariate.mean())})
    prior = DiagonalPenalty((_COVARIATE,), np.ones(1), np.ones(1), np.ones(1), np.ones((1, 1)))
    line = Parametric(_COVARIATE, prior, (Coding(_COVARIATE, ("",)),), np.arange(1))
    if not ranks:
        return replace(assembly, frame=frame), [line]
    spec = read_formula(" + ".join(f"s(`{name}`, bs='cr', k=7, id=1)" for name in ranks))
    setting = Setting(frame, knots={}, context={}, select=False, spread=1.0, sparse_fields=False)
    return replace(assembly, frame=frame), [line, *smooth_terms(spec.smooths, setting)]
