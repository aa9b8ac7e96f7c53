"""All the linear predictors of a model, by name, with their coefficients and hyperparameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayesgam.expressions.variables import Variable
from bayesgam.families.parameter import Parameter
from bayesgam.linalg.cells import Cells
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.predictors.labels import Tag, numbered
from bayesgam.predictors.linear import LinearPredictor
from bayesgam.predictors.placed import Placed
from bayesgam.processes.base import Extra
from bayesgam.state import Array
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term
from bayesgam.terms.penalty import CorrelatedPenalty


@dataclass(frozen=True, eq=False)
class Predictors:
    """Named sums of terms, which can be evaluated at any table of the `variables`.

    They share one vector of coefficients, and one of hyperparameters: each penalty's log τ, the
    penalties' other parameters, and then the `scalars`. They know nothing of a response. A
    `Structure` adds that, and with it decides the scalars, the tags and the cells.
    """

    variables: dict[str, Variable]
    predictors: tuple[LinearPredictor, ...]

    @cached_property
    def named(self) -> dict[str, LinearPredictor]:
        return {predictor.name: predictor for predictor in self.predictors}

    def terms_of(self, *names: str) -> list[Placed]:
        """The terms of the predictors that have these names."""
        return [placed for placed in self.placed if placed.predictor in names]

    def tag(self, name: str) -> Tag:
        """What marks the labels of a predictor's terms."""
        return list(self.named).index(name)

    def prior_tag(self, name: str) -> Tag:
        """What marks a predictor's hyperparameters and priors. Equal tags share those."""
        return self.tag(name)

    @cached_property
    def scalars(self) -> tuple[Parameter, ...]:
        """The parameters that are estimated beside the predictors, and are equal in all rows."""
        return ()

    @cached_property
    def cells(self) -> Cells | None:
        """The coefficients of groups or regions that are too many for dense matrices."""
        return None

    @property
    def loading_names(self) -> tuple[str, ...]:
        """The loadings of shared predictors, which a fit has already multiplied into the terms."""
        return ()

    def _terms(self) -> list[tuple[str, Term]]:
        """Each term, with the name of its predictor."""
        return [(p.name, term) for p in self.predictors for term in p.terms]

    def with_terms(self, changed: Mapping[Term, Term]) -> Self:
        """A copy with other terms in the places of some."""
        if all(new is old for old, new in changed.items()):
            return self
        predictors = tuple(
            replace(predictor, terms=tuple(changed.get(term, term) for term in predictor.terms))
            for predictor in self.predictors
        )
        return replace(self, predictors=predictors)

    def shifted(self) -> Self:
        """The same model and hyperparameters, with groups' effects at the covariates' origins."""
        return self.with_terms({term: term.shifted() for _, term in self._terms()})

    def shift_matrix(self, inverse: bool = False) -> sparse.csr_array:
        """The matrix from the coefficients of a `shifted` copy to the model's own."""
        blocks = [sparse.csr_array((0, 0))]
        for placed in self.placed:
            block = np.eye(1) if placed.term.shift is None else placed.term.shift
            block = np.linalg.inv(block) if inverse else block
            copies = sparse.eye_array(placed.term.size // len(block))
            blocks.append(sparse.kron(copies, sparse.csr_array(block)))
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))

    def _penalty_names(self, kind: str) -> tuple[str, ...]:
        found = [
            (predictor, getattr(term.penalty, kind))
            for predictor, term in self._terms()
            if term.penalty
        ]
        labels = [
            numbered(name, self.prior_tag(predictor))
            for predictor, names in found
            for name in names
        ]
        return tuple(dict.fromkeys(labels))

    @cached_property
    def penalty_names(self) -> tuple[str, ...]:
        return self._penalty_names("names")

    @cached_property
    def pair_names(self) -> tuple[str, ...]:
        """The pairs of correlated effects."""
        found = [
            (predictor, term.penalty.correlated.pairs)
            for predictor, term in self._terms()
            if term.penalty and term.penalty.correlated
        ]
        labels = [
            numbered(name, self.prior_tag(predictor))
            for predictor, names in found
            for name in names
        ]
        return tuple(dict.fromkeys(labels))

    @cached_property
    def correlated(self) -> tuple[tuple[CorrelatedPenalty, Array], ...]:
        """The penalties with those pairs, and their hyperparameters. A shared one comes once."""
        found = {
            tuple(placed.hyper): (penalty, placed.hyper)
            for placed in self.penalized
            if placed.term.penalty and (penalty := placed.term.penalty.correlated)
        }
        return tuple(found.values())

    def sds(self, hyper: Array) -> Array:
        """Each τ as users see it, with hyperparameters along the last axis."""
        sds = np.exp(hyper[..., : len(self.penalty_names)])
        for penalty, places in self.correlated:
            rows = penalty.covariance_root(hyper[..., places])[..., penalty.shifted, :]
            sds[..., places[penalty.shifted]] = np.linalg.norm(rows, axis=-1)
        return sds

    def correlations(self, hyper: Array) -> Array:
        """The correlation of each of `pair_names`, from hyperparameters along the last axis."""
        parts = [penalty.correlations(hyper[..., places]) for penalty, places in self.correlated]
        return np.concatenate([hyper[..., :0], *parts], axis=-1)

    @cached_property
    def reported(self) -> dict[int, Extra]:
        """The correlations in time, ranges and shares, by their hyperparameters' places."""
        found: dict[int, Extra] = {}
        for placed in self.penalized:
            assert placed.term.penalty is not None
            places = placed.hyper[len(placed.term.penalty.names) :]
            for place, extra in zip(places, placed.term.penalty.reported, strict=False):
                found.setdefault(int(place), extra)
        return found

    @cached_property
    def hyper_names(self) -> tuple[str, ...]:
        extras = self._penalty_names("extras")
        scalars = [parameter.name for parameter in self.scalars]
        return (*self.penalty_names, *extras, *self.loading_names, *scalars)

    @property
    def first_scalar(self) -> int:
        return len(self.hyper_names) - len(self.scalars)

    @cached_property
    def placed(self) -> tuple[Placed, ...]:
        result, start, count = [], 0, len(self.penalty_names)
        for predictor, term in self._terms():
            names, extras = (term.penalty.names, term.penalty.extras) if term.penalty else ((), ())
            tag = self.prior_tag(predictor)
            hyper = [self.hyper_names.index(numbered(name, tag)) for name in names]
            hyper += [self.hyper_names.index(numbered(name, tag), count) for name in extras]
            places = np.arange(start, start := start + term.size)
            label = numbered(term.label, self.tag(predictor))
            result.append(Placed(term, label, predictor, places, np.array(hyper, dtype=int)))
        return tuple(result)

    @property
    def term_labels(self) -> list[str]:
        """The labels of all terms but the intercepts."""
        return [placed.label for placed in self.placed if not placed.is_intercept]

    @cached_property
    def penalized(self) -> tuple[Placed, ...]:
        return tuple(placed for placed in self.placed if placed.term.penalty)

    @cached_property
    def smooths(self) -> tuple[Placed, ...]:
        """The terms that have an edf: all but the unpenalized parametric ones."""
        return tuple(p for p in self.placed if p.term.penalty or not p.is_parametric)

    @cached_property
    def size(self) -> int:
        return sum(predictor.size for predictor in self.predictors)

    @cached_property
    def coefficient_names(self) -> tuple[str, ...]:
        seen: dict[str, int] = {}
        names = []
        for placed in self.placed:
            for name in placed.term.coefficient_names:
                name = numbered(name, self.tag(placed.predictor))
                seen[name] = seen.get(name, 0) + 1
                names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
        return tuple(names)

    def per_penalty(self, kind: str) -> Array:
        """`units`, `fixed` or `reach`, for each of `penalty_names`."""
        values = np.zeros(len(self.penalty_names))
        for placed in self.penalized[::-1]:
            of_term = getattr(placed.term.penalty, kind)
            values[placed.hyper[: len(of_term)]] = of_term
        return values

    def column_weights(self, coefficients: Array) -> Array:
        """The weights of the columns, which are the coefficients except under a shape."""
        weights = coefficients
        for placed in self.placed:
            if placed.warp:
                weights = weights.copy()
                weights[..., placed.places] = placed.warp(coefficients[..., placed.places])
        return weights

    def matrix(self, name: str, frame: Table) -> ModelMatrix:
        """A predictor's model matrix, with a column for each coefficient of the whole model."""
        blocks = [(placed.term.block(frame), placed.places) for placed in self.terms_of(name)]
        return ModelMatrix(blocks, len(frame), self.size, self.cells)

    def offsets(self, frame: Table) -> dict[str, Array]:
        """For each predictor, all that its model matrix leaves out."""
        return {name: predictor.offset(frame) for name, predictor in self.named.items()}

    @cached_property
    def in_cells(self) -> tuple[Placed, ...]:
        return tuple(p for p in self.penalized if self.cells and p.places[-1] in self.cells.places)

    @property
    def cell_penalties(self) -> Array:
        """The places of those terms' log τ among the hyperparameters."""
        places = np.concatenate([np.arange(0), *(placed.hyper for placed in self.in_cells)])
        return places[places < len(self.penalty_names)]

    @property
    def dense_size(self) -> int:
        return self.size - (self.cells.places.size if self.cells else 0)

    def inputs_of(self, variables: Iterable[str]) -> list[str]:
        """The data's columns that some variables read."""
        return list(dict.fromkeys(key for name in variables for key in self.variables[name].inputs))
