"""The observation model of categories without an order, each with log odds against the first."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesgam.families.observed import Observations, Values
from bayesgam.families.shared.several import SeveralPredictors
from bayesgam.formula.syntax import Node
from bayesgam.observations.model import RowData
from bayesgam.observations.outcomes import formulas, symmetry
from bayesgam.observations.outcomes.model import OutcomesBuilder, SeveralOutcomes
from bayesgam.observations.response.reading import Response
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.observations.separation import separated_coefficients
from bayesgam.observations.targets import Target, probabilities_target
from bayesgam.predictors.linear import LinearPredictor
from bayesgam.predictors.named import Predictors
from bayesgam.state import Array
from bayesgam.tables.columns import Column
from bayesgam.tables.table import Table


class CategoriesBuilder(OutcomesBuilder):
    """One formula serves all categories, unless each has its own. See `symmetry`."""

    def read_response(self, left: Node, frame: Table, unfiltered: Callable[[], Column]) -> Response:
        response = super().read_response(left, frame, unfiltered)
        formulas.check_categories(response, response.observations(frame), unfiltered())
        return response

    def assign_parameters(self, frame: Table) -> list[str]:
        layout = self.family.layout
        if self.specs[1:] or len(layout.names) == 1 or layout.numbered:
            return self._assign(formulas.category_left_sides(self.specs, self.family))
        self.family = self.family.with_outcomes(replace(layout, symmetric=True, in_contrasts=True))
        return ["mu"]

    def check_prior_keys(self, keys: Iterable[Any]) -> None:
        if self.family.layout.symmetric:
            symmetry.check_keys(keys)

    def complete(
        self, written: Predictors, response: Response | None, table: Table, frame: Table
    ) -> tuple[LinearPredictor, ...]:
        if not (layout := self.family.layout).symmetric:
            return written.predictors
        (shared,) = written.predictors
        return tuple(replace(shared, parameter=name) for name in layout.parameters)

    def check(self, predictors: Predictors, frame: Table) -> None:
        super().check(predictors, frame)
        if self.family.layout.symmetric:
            symmetry.check_terms(predictors)

    def check_priors(self, means: Array, precisions: Array, are_normal: bool) -> None:
        if (layout := self.family.layout).symmetric:
            symmetry.check_priors(len(layout.names), means, precisions, are_normal)


class CategoryRows(RowLikelihood):
    """Rows whose separation may need several predictors to move together."""

    family: SeveralPredictors

    def runaway_direction(self, places: Array) -> Array:
        """One along which no row's category loses to any other (Albert and Anderson 1984)."""
        layout, categories, y = self.family.layout, self.family.categories, self.data.y
        columns = {name: m.in_memory().toarray(places) for name, m in self.matrices.items()}
        etas = np.zeros((len(categories), len(y), len(places)))
        for name, eta in zip(layout.names, layout.etas(columns), strict=True):
            etas[categories.index(name)] = eta
        observed = etas[y.astype(int), np.arange(len(y))]
        leads = np.vstack([(observed - eta)[y != k] for k, eta in enumerate(etas)])
        return separated_coefficients(leads, np.ones(len(leads)))


@dataclass(frozen=True, eq=False)
class UnorderedCategories(SeveralOutcomes):
    builder = CategoriesBuilder

    @property
    def outcomes(self) -> pd.Index:
        return pd.Index(self.family.categories, name="category")

    @property
    def prior_correlation_root(self) -> Array | None:
        return self.layout.contrasts if self.layout.symmetric else None

    def _in_contrasts(self, in_contrasts: bool) -> Self:
        if not self.layout.symmetric:
            return self
        layout = replace(self.layout, in_contrasts=in_contrasts)
        return replace(self, family=self.family.with_outcomes(layout))

    def for_fitting(self) -> Self:
        return self._in_contrasts(True)

    def for_reporting(self) -> Self:
        return self._in_contrasts(False)

    def to_reported(self, predictors: Predictors) -> sparse.csr_array | None:
        """The matrix from the coefficients of contrasts to those of log odds."""
        if not self.layout.in_contrasts:
            return None
        each = sparse.eye_array(predictors.named[self.parameters.mu].size)
        return sparse.csr_array(sparse.kron(sparse.csr_array(self.layout.contrasts), each))

    def rows(self, predictors: Predictors, given: RowData) -> CategoryRows:
        return CategoryRows(self.parameters, given.data, given.matrices, given.offsets)

    @property
    def separable(self) -> tuple[str, ...]:
        return self.predictors

    def residuals(
        self,
        kind: str,
        data: Observations,
        at: Values,
        generator: np.random.Generator,
        sigma: float,
    ) -> Array:
        """A deviance residual is positive where the row's category is its likeliest."""
        if kind != "deviance":
            return super().residuals(kind, data, at, generator, sigma)
        is_likeliest = self.family.cdf(data, at)[1] > 1 - 1e-12
        sizes = np.sqrt(np.maximum(self.family.deviance(data, at), 0))
        return np.where(is_likeliest, sizes, -sizes)

    def ratio_name(self, predictor: str) -> str:
        return "odds ratio"

    def target(self, scale: str, parameter: str | None) -> Target:
        """Probabilities on the response's scale, and log odds on the link's."""
        if scale == "response" and parameter is None:
            return probabilities_target(self.parameters)
        if scale == "response" and self.outcomes_named(parameter, with_reference=True):
            return Target(
                predictors=self.predictors,
                function=partial(self.family.outcome_mean, str(parameter)),
                name=f"probability of {parameter}",
                label=f"probability: {parameter}",
                axis_label=f"probability of {parameter}",
            )
        words = f"log odds against {self.layout.reference}"
        return self._eta_target(
            parameter, scale, words, f"{words}: {parameter}" if parameter else words
        )
