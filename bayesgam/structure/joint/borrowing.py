"""How the terms of a response follow from those that a joint model fits.

A joint model has one vector of coefficients β. Given the loadings λ, a response's coefficients are
M(λ)·β, and each kind of `Borrowing` gives one term's rows of M.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.terms.base import Term
from bayesgam.terms.factor_penalty import FactorPenalty

CONSTANT = -1  # in the place of a loading's number


class Entries(NamedTuple):
    """Entries of M. Each is its value times the loading with its number, if not CONSTANT."""

    rows: Array
    columns: Array
    values: Array
    loadings: Array


@dataclass(frozen=True, eq=False)
class Borrowing:
    """A term of a response, `placed`, whose coefficients are those of the joint model's `source`.

    This class is for a term that the response has to itself.
    """

    placed: Placed
    source: Placed

    is_tied = False

    @property
    def is_rescaled(self) -> bool:
        """Whether it is a shared term with a loading other than 1."""
        return False

    @property
    def unchanged_taus(self) -> Array:
        """The places of the joint model's τ that are the first of the reported term's too."""
        is_shifted = self.is_tied and self.source.term.shift is not None
        return np.arange(0) if is_shifted or self.is_rescaled else self.source.hyper

    def entries(self) -> Entries:
        return _copied(self.placed.places, self.source.places)

    def reported_term(self) -> Term:
        """The term as the response's fit has it."""
        return self.placed.term

    def reported_parameters(self, hyper: Array, loadings: Array) -> Array:
        """Those of that term's penalty, from the joint model's along the last axis."""
        return hyper[..., self.source.hyper]

    def _with_factors(self, factors: int, source: str, **fields: Any) -> Term:
        term, penalty = self.placed.term, self.placed.term.penalty
        assert penalty is not None and term.grouping is not None
        common: dict[str, Any] = {
            name: getattr(penalty, name) for name in ("names", "units", "fixed", "reach")
        }
        common["pairs"] = penalty.correlated.pairs if penalty.correlated else ()
        common |= {"groups": len(term.grouping.members), "width": term.width, "factors": factors}
        return replace(term, penalty=FactorPenalty(**(common | fields), source=source))


@dataclass(frozen=True, eq=False)
class Correlated(Borrowing):
    """(1 | p | g): some of the effects that each group has in the source."""

    effects: Array
    tie: str

    is_tied = True

    @property
    def unchanged_taus(self) -> Array:
        is_shifted = self.placed.term.shifted().shift is not None
        return np.arange(0) if is_shifted else self.source.hyper[self.effects]

    def entries(self) -> Entries:
        by_group = self.source.places.reshape(-1, self.source.term.width)
        return _copied(self.placed.places, by_group[:, self.effects].ravel())

    def reported_term(self) -> Term:
        return self._with_factors(self.source.term.width, self.tie, tie=self.tie)

    def reported_parameters(self, hyper: Array, loadings: Array) -> Array:
        return _with_log_sds(_root_at_zero(self.source, hyper)[..., self.effects, :])


@dataclass(frozen=True, eq=False)
class ReducedRank(Borrowing):
    """rr(): a group's effects are a matrix of loadings times its standard normal factors."""

    numbers: Array  # of the loadings, as effects by factors; CONSTANT where one is fixed at zero

    is_tied = True

    def entries(self) -> Entries:
        effects, factors = np.nonzero(self.numbers != CONSTANT)
        rows = self.placed.places.reshape(-1, self.placed.term.width)[:, effects]
        columns = self.source.places.reshape(len(rows), -1)[:, factors]
        numbers = np.tile(self.numbers[effects, factors], len(rows))
        return Entries(rows.ravel(), columns.ravel(), np.ones(rows.size), numbers)

    def reported_term(self) -> Term:
        term = self.placed.term
        assert term.population is not None
        label, names = term.label, term.population.effect_names
        ones = np.ones(len(names))
        return self._with_factors(
            self.numbers.shape[1],
            self.source.label,
            names=tuple(f"{label} {name}" for name in names),
            pairs=tuple(f"{label} {a}, {b}" for row, b in enumerate(names) for a in names[:row]),
            units=ones,
            fixed=ones * np.nan,
            reach=ones,
            is_reduced=True,
        )

    def reported_parameters(self, hyper: Array, loadings: Array) -> Array:
        return _with_log_sds(loadings[..., self.numbers] * (self.numbers != CONSTANT))


@dataclass(frozen=True, eq=False)
class Shared(Borrowing):
    """A term of shared(u): its column weights times a loading."""

    block: sparse.csr_array  # the term's coefficients by the joint model's, at a loading of 1
    number: int  # of the loading
    factor: float  # which is the loading, if its number is CONSTANT

    is_tied = True

    @property
    def is_rescaled(self) -> bool:
        return (self.number, self.factor) != (CONSTANT, 1)

    def entries(self) -> Entries:
        found = self.block.tocoo()
        numbers = np.full(found.nnz, self.number)
        return Entries(self.placed.places[found.row], found.col, self.factor * found.data, numbers)

    def reported_term(self) -> Term:
        if not self.placed.term.effects:
            return self.placed.term
        return self._with_factors(self.placed.term.width, self.source.label)

    def reported_parameters(self, hyper: Array, loadings: Array) -> Array:
        term, parameters = self.source.term, hyper[..., self.source.hyper]
        if term.penalty is None:
            return parameters
        loading = np.full((*hyper.shape[:-1], 1), self.factor)
        if self.number != CONSTANT:
            loading = loadings[..., self.number, None]
        count = len(term.penalty.names)
        log_taus = parameters[..., :count] + np.log(np.abs(loading) + 1e-300)
        if not term.effects:
            return np.concatenate([log_taus, parameters[..., count:]], axis=-1)
        found = _with_log_sds(_root_at_zero(self.source, hyper) * loading[..., None])
        if term.penalty.correlated:
            return found
        return np.concatenate([log_taus, found[..., term.width :]], axis=-1)


def _copied(rows: Array, columns: Array) -> Entries:
    return Entries(rows, columns, np.ones(len(rows)), np.full(len(rows), CONSTANT))


def _root_at_zero(source: Placed, hyper: Array) -> Array:
    """A root of the covariance of a group's effects, where the covariates are 0."""
    assert source.term.population is not None
    root = source.term.population.population_root(hyper[..., source.hyper])
    return root if source.term.shift is None else source.term.shift @ root


def _with_log_sds(root: Array) -> Array:
    """The parameters of a `FactorPenalty` that has a τ for each effect."""
    log_sds = np.log(np.linalg.norm(root, axis=-1) + 1e-300)
    return np.concatenate([log_sds, root.reshape(*root.shape[:-2], -1)], axis=-1)
