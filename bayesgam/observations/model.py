"""The contract of an observation model, with the behaviour of independent rows as its default."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import FormulaError, ModelError, listing, suggest
from bayesgam.families.base import Family
from bayesgam.families.links import Link
from bayesgam.families.observed import Observations, TimesMatrix, Values
from bayesgam.linalg.cells import Cells
from bayesgam.linalg.matrix import ModelMatrix, RowOperator
from bayesgam.observations.builder import Builder
from bayesgam.observations.gaussian_likelihood import GaussianLikelihood, cross_products
from bayesgam.observations.likelihood import JointLikelihood, Likelihood
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.residuals import eta_scores, row_residuals
from bayesgam.observations.response.reading import Response
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.observations.targets import (
    Target,
    mu_target,
    parameter_target,
    probabilities_target,
    response_target,
)
from bayesgam.predictors.cell_choice import choose_cells
from bayesgam.predictors.labels import Tag
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.tables.table import Table

_USUAL_PRIOR_SD = 2.5
_RATIOS = {"log": "ratio", "logit": "odds ratio", "cloglog": "hazard ratio"}  # by link


class Use(Enum):
    """Things that most observation models allow, and some refuse."""

    CENTILES = auto()
    R_SQUARED = auto()
    ROW_LIKELIHOODS = auto()  # as LOO, cross-validation and posterior predictive draws need
    ROWS_LEFT_OUT = auto()  # as the sandwich HC3 needs


@dataclass(frozen=True)
class RowData:
    """The rows with weight, in all the forms that a likelihood may need."""

    table: Table  # the columns that the formulas name
    frame: Table  # the variables computed from them
    data: Observations
    matrices: Mapping[str, RowOperator]
    offsets: Mapping[str, Array]
    # If the matrices are not in the model's own coordinates, what brings others into theirs.
    coordinates: Callable[[ModelMatrix], ModelMatrix] | None = None


@dataclass(frozen=True)
class AskedRows:
    """The rows of a question, with all that stands behind their predictors' draws."""

    predictors: Predictors
    frame: Table
    terms: Sequence[Placed]  # those that are not excluded
    linear: Callable[[str], tuple[ModelMatrix, Array | float]]  # a predictor's matrix and offset
    column_weights: Array  # columns by draws
    centre: Array | None  # of those draws, if they are a mode's

    @property
    def errors(self) -> Array | None:
        return None if self.centre is None else self.column_weights - self.centre[:, None]


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """A response, its family, and the named predictors that it depends on.

    This class is the model of independent rows with one response each. The other kinds, which
    `observations/kinds.py` lists, override what differs. It is derived from a `Structure`, and is
    not itself saved. A `Predictor` has one without a response.
    """

    family: Family
    response: Response | None
    predictors: tuple[str, ...]  # their names

    builder: ClassVar[type[Builder]] = Builder
    refusals: ClassVar[Mapping[Use, str]] = {}  # the messages, in which {} is the family's name

    # Whether a row's log density reads that row's predictors alone, and no other rows or times.
    is_row_wise: ClassVar[bool] = True
    # Whether a row's response is one number, on one scale, about the family's `expectation`.
    is_one_number: ClassVar[bool] = True
    # Whether the likelihood can be summed over chunks of rows that are read one at a time.
    sums_over_chunks: ClassVar[bool] = True
    # Whether η is the sum of the terms of the predictor of μ.
    has_linear_mean: ClassVar[bool] = True
    # Whether the log density was tuned to this fit, so that no other fit's is comparable with it.
    is_tuned: ClassVar[bool] = False
    # Whether intervals come from a sandwich of the pooled scores, and not from the curvature.
    pools_scores: ClassVar[bool] = False
    # Whether a constant in the predictor is taken up elsewhere, so that it needs no intercept.
    absorbs_constant: ClassVar[bool] = False

    @cached_property
    def parameters(self) -> Parameters:
        """The scalars are the family's parameters that have no formula, and are not fixed."""
        taken = {*self.predictors, *self.family.fixed}
        free = [p for p in self.family.parameters if p.name not in taken]
        return Parameters(self.family, self.predictors, tuple(free) if self.response else ())

    @property
    def scalar_units(self) -> Array:
        """The units in which the scalars are searched for, and their uncertainty is judged.

        A unit is 1, unless the link is the identity and the default prior is unusually wide. Box
        and Cox's λ has such a prior where the response varies little about its level.
        """
        sds = [p.prior_sd if p.link == "identity" else 0.0 for p in self.parameters.scalars]
        return np.maximum(np.array(sds) / _USUAL_PRIOR_SD, 1.0)

    def loadings(self, ops: Any, theta: Any) -> Any:
        """Those of the scalars that multiply coefficients, on their own scales, if any do."""
        return None

    @property
    def saved_fields(self) -> dict[str, Any]:
        """The fields of a `Structure` from which it is derived."""
        return {"family": self.family, "response": self.response}

    @property
    def has_true_likelihood(self) -> bool:
        """Whether it can multiply another response's, unlike a loss or a quasi-likelihood."""
        return self.family.has_likelihood and not (self.pools_scores or self.is_tuned)

    def allows(self, use: Use) -> bool:
        return use not in self.refusals

    def require(self, use: Use) -> None:
        if not self.allows(use):
            raise ModelError(self.refusals[use].format(self.family.name))

    # What the predictors are called

    def title(self, predictor: str) -> str:
        """What users call a predictor: its parameter, category or response."""
        return predictor

    def predictor_titled(self, title: str) -> str:
        """The name of the predictor that a user means."""
        if title not in self.predictors:
            raise ModelError(f"No formula models '{title}'. {suggest(title, self.predictors)}")
        return title

    def tag(self, predictor: str) -> Tag:
        """What marks the labels of a predictor's terms."""
        return self.predictors.index(predictor)

    def prior_tag(self, predictor: str) -> Tag:
        """What marks a predictor's hyperparameters and priors. Equal tags share those."""
        return self.tag(predictor)

    def find_unmarked(self, name: str, terms: Sequence[Placed]) -> list[Placed]:
        """The terms that a label names in several predictors at once, without their tags."""
        return []

    def aliases(self, predictors: Predictors) -> dict[str, str]:
        """Further names for claims and constraints, written in `#k`, the k-th coefficient."""
        return {}

    def linear_formulas(self, written: Sequence[str]) -> list[str]:
        """The formulas whose terms a submodel may leave out, in the order of their predictors."""
        return list(written)

    def with_linear_formulas(self, written: Sequence[str], linear: Sequence[str]) -> list[str]:
        """The formulas of the model whose `linear_formulas` are others."""
        return list(linear)

    # What it implies for the terms

    @property
    def linking_factors(self) -> tuple[str, ...] | None:
        """The factors within whose levels the rows depend on each other, or None if none do."""
        return None

    @property
    def baseline(self) -> tuple[str, ...]:
        """The labels of the terms that belong to the response's distribution, and are no effect."""
        return ()

    @property
    def time_variables(self) -> tuple[str, ...]:
        """The variables that run along time, of which a row's value is its response."""
        return ()

    @property
    def prior_correlation_root(self) -> Array | None:
        """If the predictors share their terms and priors: a root of their correlation matrix."""
        return None

    def choose_cells(self, terms: Sequence[Placed]) -> Cells | None:
        """Which of these terms' coefficients are eliminated sparsely."""
        # Predictors that share their terms are turned to reported coordinates block by block.
        several = self.prior_correlation_root is None
        pairs = [(placed.term, placed.places) for placed in terms]
        return choose_cells(pairs, self.linking_factors, several)

    # Copies for other purposes

    def for_fitting(self) -> Self:
        """A copy that reads the predictors in the coordinates in which they are fitted."""
        return self

    def for_reporting(self) -> Self:
        """A copy that reads the predictors in the coordinates that users see."""
        return self

    def to_reported(self, predictors: Predictors) -> sparse.csr_array | None:
        """The matrix from its coefficients to those of `for_reporting`, or None if they agree."""
        return None

    def for_other_rows(self) -> Self:
        """A copy without anything that it knows of each training row."""
        return self

    def for_submodel(self, columns: int, lost_variables: Collection[str]) -> Self:
        """A copy for the same rows and some of the terms, which have so many columns."""
        return self

    def with_shared(
        self, predictors: Predictors, shared: Sequence[Placed], table: Table, data: Observations
    ) -> Self:
        """A copy for predictors that have gained `shared` terms. `table` has the rows of `data`."""
        assert self.response is not None
        measured = predictors.inputs_of([self.response.variable])
        for placed in shared:
            if both := set(measured) & set(predictors.inputs_of(placed.term.variables)):
                mend = 'To follow it along time, use family="cox".' * self.family.event_times
                raise FormulaError(
                    f"The shared term {placed.label} reads {listing(both)}, which gives the "
                    f"response away. {mend or 'Remove it from the shared predictor.'}"
                )
        return self

    def independent_family(self) -> Family:
        """The family of a single row that is seen in full."""
        return self.family.underlying

    # The training rows

    def observations(self, predictors: Predictors, frame: Table) -> Observations:
        """The responses of training rows, with all that the log density needs of each."""
        assert self.response is not None
        return self.response.observations(frame)

    def rows(self, predictors: Predictors, given: RowData) -> RowLikelihood:
        """The family's parameters, log densities and replicates in these rows."""
        return RowLikelihood(self.parameters, given.data, given.matrices, given.offsets)

    def likelihood(self, predictors: Predictors, rows: RowLikelihood) -> JointLikelihood:
        """The log likelihood of all `rows` jointly."""
        return rows

    def search_likelihood(self, predictors: Predictors, rows: RowLikelihood) -> Likelihood:
        """`likelihood` in the form that serves the optimizer and the sampler best."""
        if self.family.linear_normal and len(self.predictors) == 1:
            sums, _ = cross_products(predictors, rows.data, rows.mu_matrix, rows.mu_offset)
            return GaussianLikelihood(sums, self.family.fixed.get("sigma"))
        return rows

    def first_values(self, data: Observations) -> dict[str, float]:
        """A start for each parameter but μ, on its link's scale. A floor under σ adds to it."""
        family = self.family
        values = {p.name: 0.0 if p.link == "identity" else p.prior_mean for p in family.parameters}
        links = {p.name: p.transform for p in family.parameters}
        if "sigma" in values:
            values["sigma"] = Link(links["sigma"].name)(family.typical_sigma(data))
        values |= family.first_guesses(data)
        return values | {name: links[name](value) for name, value in family.starts.items()}

    def first_predictors(self, data: Observations) -> list[dict[str, Array]]:
        """The starts that a search tries, each with every predictor's value in every row.

        μ starts at the responses themselves, and else at their mean.
        """
        first, means = self.first_values(data), self.family.start(data)
        others = {name: np.full(len(data), first[name]) for name in self.predictors[1:]}
        level = np.full(len(data), np.average(means, weights=data.mass))
        return [{self.parameters.mu: self.family.transform(mu), **others} for mu in (means, level)]

    def weak_priors(self, for_mode: bool) -> dict[str, tuple[float, float]]:
        """The predictors that cannot have flat priors, each with a typical value and an sd."""
        return {}

    @property
    def findings_of_mode(self) -> list[tuple[str, bool, str]]:
        """What a mode must warn of: the heading in `check()`, whether it is ok, and a message."""
        return []

    @property
    def separable(self) -> tuple[str, ...]:
        """The predictors that can run to infinity together, where the rows are separated."""
        return (mu,) if (mu := self.parameters.mu) in self.parameters.linked else ()

    def repeats(self, data: Observations) -> Array:
        """How many rows each stands for, where a weight repeats a row and is not its trials."""
        is_repeated = self.family.repeats_rows and not self.family.has_trials
        return data.weights if is_repeated else np.ones(len(data))

    def informative_rows(self, data: Observations) -> float:
        """The number of observations, for BIC and AICc."""
        return float(self.repeats(data).sum())

    def response_spread(self, predictor: str, data: Observations) -> float | None:
        """The size of the responses on a predictor's scale, if it is that of their mean."""
        is_of_mean = predictor == self.parameters.mu
        return self.family.spread(data, np.zeros(len(data))) if is_of_mean else None

    # Residuals

    @property
    def outcomes(self) -> pd.Index | None:
        """The categories or responses that have a column of residuals each, if there are any."""
        return None

    @property
    def responses(self) -> tuple[str, ...]:
        """If a row has several responses, their names."""
        return ()

    def residuals(
        self,
        kind: str,
        data: Observations,
        at: Values,
        generator: np.random.Generator,
        sigma: float,
    ) -> Array:
        """A residual for each row. Pearson's keep the scale σ, which is `sigma`."""
        return row_residuals(self.family, kind, data, at, generator, sigma)

    def outcome_residuals(self, kind: str, data: Observations, at: Values) -> Array | None:
        """Residuals as rows by `outcomes`, or None if this kind belongs to a whole row."""
        return None

    def score_residuals(self, data: Observations, at: Values) -> Array:
        """The scores in the linear predictor at about equal variance, as rows by outcomes.

        Unlike other residuals, these have the mean 0 in every family, and for censored rows too.
        """
        family = self.family
        scores = eta_scores(family, data, at)
        if (information := family.information(NumericOps, data, at)) is not None:
            scores = scores / np.sqrt(information) / np.abs(family.transform.slope(at["eta"]))
        return scores[:, None]

    def partial_residual_kind(self, placed: Placed) -> str | None:
        """The kind of residual that is drawn about a term's curve, or None if there is none."""
        return "working" if placed.predictor == self.parameters.mu else None

    # Questions

    def target(self, scale: str, parameter: str | None) -> Target:
        """What the questions mean by a parameter and a scale, which is "link" or "response"."""
        family, parameters = self.family, self.parameters
        if parameter not in (None, "mu"):
            return parameter_target(parameters, parameter, scale, parameter)
        if scale == "response" and family.predicts_expectation and parameter is None:
            return response_target(parameters, self.response)
        if scale == "response" and family.categorical:
            return probabilities_target(parameters)
        return mu_target(parameters, self.response, scale, is_named=parameter is not None)

    def effect_target(self, terms: Sequence[Placed], parameter: str | None) -> Target:
        """What the effect of some terms, of one predictor, shows on the scale of the response."""
        predictor = terms[0].predictor
        return self.target("response", parameter if predictor == self.parameters.mu else predictor)

    def ratio_name(self, predictor: str) -> str | None:
        """What the exponential of an effect on a predictor is called, if it means anything."""
        if self.response is None:  # and so the link is the user's own
            return "ratio"
        link = self.parameters.link_of(predictor)
        if self.family.categorical and predictor == self.parameters.mu:
            link = Link(self.family.link)  # which acts on the cumulative probabilities
        return next((words for name, words in _RATIOS.items() if link == Link(name)), None)

    @property
    def row_variables(self) -> dict[str, str]:
        """The variables that `row_values` reads, each with the error for data that lack it."""
        return {}

    @property
    def expression_variables(self) -> tuple[str, ...]:
        """Those of the `row_variables` along which the mean moves."""
        return ()

    def family_predictors(self, etas: Mapping[str, Array], asked: AskedRows) -> Mapping[str, Array]:
        """The predictors that the family reads, from the model's own, as rows by draws."""
        return etas

    def tangent(self, asked: AskedRows) -> tuple[ModelMatrix, Array]:
        """For a target with a `tangent_link`: the matrix and the offset of η at a mode."""
        raise NotImplementedError

    def unit_of(self, predictor: str) -> float:
        """The change in a predictor over which the mean may bend as a link does over 1."""
        return 1.0

    def row_values(self, frame: Table) -> dict[str, Array]:
        """What the family must know of each new row beside its parameters."""
        return {}

    def new_observations(self, data: Observations, times_matrix: TimesMatrix) -> Observations:
        """New rows, with all that the family needs to draw their responses."""
        return data

    @property
    def noise_is_as_modelled(self) -> bool:
        """False if the fit itself has found that one distribution does not suit all rows."""
        return True

    def warn_of_rough_distribution(self) -> None:
        """Before a result that rests on draws of the response, warn if those suit it poorly."""

    def losses(self, errors: Array) -> dict[str, Array]:
        """The scores of held-out rows, from y − μ, where the family has no distribution."""
        if (probability := self.family.target_quantile) is None:
            return {"error": errors}
        return {"pinball": errors * (probability - (errors < 0))}

    @property
    def estimand(self) -> tuple[object, ...]:
        """What the predictors describe. Fits can be nested only if they agree in it."""
        return self.family.name, self.family.link, self.family.target_quantile

    @property
    def discreteness(self) -> list[bool]:
        """For each family of its rows, whether the likelihood is a probability and no density."""
        return [self.family.discrete]

    def conditioning_strata(self, frame: Table) -> Array | None:
        """If the likelihood is a partial one: the strata within which it compares the rows."""
        return None

    def summary_line(self, frame: Table) -> str | None:
        """What a reader must know to make sense of the parameters, given the training rows."""
        return self.family.summary_line(frame)
