"""A model without its data or estimates: what each coefficient and hyperparameter stands for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.errors import FormulaError, ModelError, suggest
from bayesgam.expressions.variables import Variable
from bayesgam.families.base import Family, Observations, Parameter
from bayesgam.formula.specs import read_formula
from bayesgam.formula.syntax import label as label_of
from bayesgam.linalg.cells import Cells
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.response.reading import Response
from bayesgam.predictors.cell_choice import choose_cells
from bayesgam.predictors.linear import LinearPredictor
from bayesgam.processes.base import Extra
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term
from bayesgam.terms.grouped import Grouped
from bayesgam.terms.parametric import Parametric
from bayesgam.terms.penalty import CorrelatedPenalty
from bayesgam.terms.smooth import Smooth, Warp


def numbered(name: str, predictor: int | str) -> str:
    """mgcv's label in a later predictor: s(x) becomes s.1(x), and x becomes x.1.

    In the predictor of a named category or response b, it is [b] s(x).
    """
    if isinstance(predictor, str):
        return f"[{predictor}] {name}"
    if predictor == 0:
        return name
    changed, count = re.subn(
        r"^((?:rho |range |share )?(?:s|te|ti|t2))\(", rf"\1.{predictor}(", name
    )
    return changed if count else f"{name}.{predictor}"


@dataclass(frozen=True, eq=False)
class Placed:
    """A term, with its places among all coefficients and all hyperparameters."""

    term: Term
    label: str
    predictor: int
    places: Array
    hyper: Array

    @property
    def penalized(self) -> Array:
        return self.places[self.term.free :]

    @property
    def is_parametric(self) -> bool:
        return isinstance(self.term, Parametric)

    @property
    def is_intercept(self) -> bool:
        return self.is_parametric and not self.term.variables

    @property
    def group_variables(self) -> tuple[str, ...]:
        """The factors whose levels have random effects or curves in this term, if any."""
        if isinstance(self.term, Grouped):
            return self.term.grouping.variables
        margins = self.term.margins if isinstance(self.term, Smooth) and self.term.penalty else ()
        return tuple(margin.variables[0] for margin in margins if margin.levels)

    @property
    def warp(self) -> Warp | None:
        return self.term.warp if isinstance(self.term, Smooth) else None


@frozen("structure")
class Structure:
    """The hyperparameters are each penalty's log τ, the penalties' extras, then the family's."""

    formulas: tuple[str, ...]
    family: Family
    response: Response | None
    variables: dict[str, Variable]
    predictors: tuple[LinearPredictor, ...]
    timeline: Timeline | None = None  # of a Cox model
    selected: bool = False  # whether its own rows chose its terms
    # By parameter, the values of its formula's variables at which the intercept's default prior
    # holds, where those are not 0.
    origins: dict[str, dict[str, Array]] = field(default_factory=dict)

    @property
    def is_plain(self) -> bool:
        """Whether it is a generalized linear or additive model in the narrow sense."""
        return self.family.exponential and len(self.predictors) == 1

    @cached_property
    def titles(self) -> tuple[str, ...]:
        """What users call each predictor: its parameter, category or response."""
        names = self.family.outcomes.titles if self.family.outcomes else {}
        return tuple(names.get(p.parameter, p.parameter) for p in self.predictors)

    def tag(self, k: int) -> int | str:
        """What `numbered` marks a predictor's terms with."""
        outcomes = self.family.outcomes
        return outcomes.tag(self.predictors[k].parameter, k) if outcomes else k

    def prior_tag(self, k: int) -> int | str:
        """The same for its hyperparameters and priors, which categories may share."""
        outcomes = self.family.outcomes
        return outcomes.prior_tag(self.predictors[k].parameter, k) if outcomes else k

    def _terms(self) -> list[tuple[int, Term]]:
        return [
            (k, term) for k, predictor in enumerate(self.predictors) for term in predictor.terms
        ]

    def with_terms(self, changed: Mapping[Term, Term]) -> "Structure":
        """With other terms in the places of some."""
        if all(new is old for old, new in changed.items()):
            return self
        predictors = tuple(
            replace(predictor, terms=tuple(changed.get(term, term) for term in predictor.terms))
            for predictor in self.predictors
        )
        return replace(self, predictors=predictors)

    def shifted(self) -> "Structure":
        """The same model and hyperparameters, with groups' effects at the covariates' origins."""
        return self.with_terms({term: term.shifted() for _, term in self._terms()})

    def shift_matrix(self, inverse: bool = False) -> sparse.csr_array:
        """Of a `shifted` structure, the matrix from its coefficients to the model's own."""
        blocks = []
        for placed in self.placed:
            block = np.eye(1) if placed.term.shift is None else placed.term.shift
            block = np.linalg.inv(block) if inverse else block
            copies = sparse.eye_array(placed.term.size // len(block))
            blocks.append(sparse.kron(copies, sparse.csr_array(block)))
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))

    def _penalty_names(self, kind: str) -> tuple[str, ...]:
        found = [(k, getattr(term.penalty, kind)) for k, term in self._terms() if term.penalty]
        labels = [numbered(name, self.prior_tag(k)) for k, names in found for name in names]
        return tuple(dict.fromkeys(labels))

    @cached_property
    def penalty_names(self) -> tuple[str, ...]:
        return self._penalty_names("names")

    @cached_property
    def pair_names(self) -> tuple[str, ...]:
        """The pairs of correlated effects."""
        found = [(k, getattr(term.penalty, "pairs", ())) for k, term in self._terms()]
        labels = [numbered(name, self.prior_tag(k)) for k, names in found for name in names]
        return tuple(dict.fromkeys(labels))

    @cached_property
    def correlated(self) -> tuple[tuple[CorrelatedPenalty, Array], ...]:
        """The penalties with those pairs, and their hyperparameters. A shared one comes once."""
        found = {
            tuple(placed.hyper): (penalty, placed.hyper)
            for placed in self.penalized
            if isinstance(penalty := placed.term.penalty, CorrelatedPenalty)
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
        """For each of `pair_names`, with hyperparameters along the last axis."""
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
    def scalars(self) -> tuple[Parameter, ...]:
        """The family's parameters that have no formula, and are not fixed."""
        taken = {predictor.parameter for predictor in self.predictors} | set(self.family.fixed)
        return tuple(p for p in self.family.parameters if p.name not in taken and self.response)

    @cached_property
    def hyper_names(self) -> tuple[str, ...]:
        extras = self._penalty_names("extras")
        return (*self.penalty_names, *extras, *(parameter.name for parameter in self.scalars))

    @property
    def first_scalar(self) -> int:
        return len(self.hyper_names) - len(self.scalars)

    @cached_property
    def sigma_place(self) -> int | None:
        """The place of log σ among the hyperparameters, where σ² is the scale φ."""
        names = [parameter.name for parameter in self.scalars]
        if self.family.dispersed and "sigma" in names:
            return self.first_scalar + names.index("sigma")
        return None

    def log_sigma(self, hyper: Array) -> Array:
        """½ log φ, for hyperparameters along the last axis."""
        if self.sigma_place is not None:
            return hyper[..., self.sigma_place]
        known = self.family.fixed.get("sigma", 1.0) if self.family.dispersed else 1.0
        return np.full(hyper.shape[:-1], np.log(known))

    @cached_property
    def placed(self) -> tuple[Placed, ...]:
        result, start, count = [], 0, len(self.penalty_names)
        for k, term in self._terms():
            names, extras = (term.penalty.names, term.penalty.extras) if term.penalty else ((), ())
            tag = self.prior_tag(k)
            hyper = [self.hyper_names.index(numbered(name, tag)) for name in names]
            hyper += [self.hyper_names.index(numbered(name, tag), count) for name in extras]
            places = np.arange(start, start := start + term.size)
            label = numbered(term.label, self.tag(k))
            result.append(Placed(term, label, k, places, np.array(hyper, dtype=int)))
        return tuple(result)

    @cached_property
    def penalized(self) -> tuple[Placed, ...]:
        return tuple(placed for placed in self.placed if placed.term.penalty)

    @cached_property
    def smooths(self) -> tuple[Placed, ...]:
        """The terms that have an edf: all but the unpenalized parametric ones."""
        return tuple(p for p in self.placed if p.term.penalty or not p.is_parametric)

    @cached_property
    def baseline(self) -> tuple[Placed, ...]:
        """The terms of a Cox model that are no part of a relative hazard."""
        labels = self.timeline.baseline if self.timeline else ()
        return tuple(placed for placed in self.placed if placed.label in labels)

    def follows_time(self, placed: Placed) -> bool:
        """Whether a term of a Cox model is evaluated along time."""
        return bool(self.timeline and set(placed.term.variables) & set(self.timeline.varying))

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

    def smoothing_parameters(self, hyper: Array) -> Array:
        """λ in mgcv's units."""
        log_tau = hyper[..., : len(self.penalty_names)]
        return self.per_penalty("units") * np.exp(2 * (self.log_sigma(hyper)[..., None] - log_tau))

    def weights_of(self, coefficients: Array) -> Array:
        """The weights of the columns, which are the coefficients except under a shape."""
        weights = coefficients
        for placed in self.placed:
            if placed.warp:
                weights = weights.copy()
                weights[..., placed.places] = placed.warp(coefficients[..., placed.places])
        return weights

    def matrix(self, predictor: int, frame: Table) -> ModelMatrix:
        blocks = [(p.term.block(frame), p.places) for p in self.placed if p.predictor == predictor]
        return ModelMatrix(blocks, len(frame), self.size, self.cells)

    @cached_property
    def cells(self) -> Cells | None:
        """The effects of groups or regions that are too many for dense matrices."""
        if self.timeline and self.family.partial_likelihood:  # a risk set links all its groups
            return None
        terms = [(placed.term, placed.places) for placed in self.placed]
        # Categories that share a formula are turned to log odds block by block.
        is_shared = bool(self.family.outcomes and self.family.outcomes.symmetric)
        return choose_cells(terms, self.family.series_factors, several=not is_shared)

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

    def observations(self, frame: Table) -> Observations:
        assert self.response is not None
        data = self.response.observations(frame)
        return self.family.for_training_rows(data, lambda v: self.matrix(0, frame).dot(v))

    def predictor_of(self, parameter: str) -> int:
        names = [predictor.parameter for predictor in self.predictors]
        if not np.isscalar(parameter):
            raise ModelError(f"parameter must be one name, not {parameter!r}.")
        if self.family.outcomes:
            parameter = self.family.outcomes.parameter_named(parameter, self.titles)
        if parameter not in names:
            raise ModelError(f"No formula models '{parameter}'. {suggest(parameter, names)}")
        return names.index(parameter)

    def find(self, name: str, parameter: str | None = None) -> list[Placed]:
        """The terms that a label names. One without its `by` level names every level."""
        k = None if parameter is None else self.predictor_of(parameter)
        terms = [placed for placed in self.placed if k in (None, placed.predictor)]
        if found := matching(name, [(p.label if k is None else p.term.label, p) for p in terms]):
            return found
        if self.family.outcomes and (found := matching(name, [(p.term.label, p) for p in terms])):
            return found  # in every category or response that has it
        raise ModelError(
            f"The model has no term {name!r}. {suggest(name, [p.label for p in terms])}"
        )


def squeeze(label: str) -> str:
    return re.sub(r"[\s`]", "", label)


def spellings(name: str) -> set[str]:
    """The labels that a name may stand for, such as s(x) for "s(x, k=20)"."""
    found = {name}
    try:
        spec = read_formula(name)
    except FormulaError:
        return {squeeze(name)}
    found |= {effect.label for effect in spec.random}
    found |= {s.label + (f":{label_of(s.by)}" if s.by else "") for s in spec.smooths}
    found |= {":".join(map(label_of, product)) for product in spec.parametric}
    return set(map(squeeze, found))


def matching(name: str, labelled: Iterable[tuple[str, Placed]]) -> list[Placed]:
    if not isinstance(name, str):
        raise ModelError(f"Name a term by its label, such as 's(x)', not by {name!r}.")
    labelled = list(labelled)
    if exact := [placed for label, placed in labelled if label == name]:
        return exact
    wanted = spellings(name)
    if same := [placed for label, placed in labelled if squeeze(label) in wanted]:
        return same
    found = []
    for label, placed in labelled:
        if by := getattr(placed.term, "by", None):
            stem = squeeze(label.removesuffix(by.suffix))
            found += [placed] * bool({stem, f"{stem}:{squeeze(by.variable)}"} & wanted)
    return found


def known_parts(terms: Sequence[Placed], frame: Table) -> Array | float:
    """What these terms add to a linear predictor, whatever their coefficients are."""
    return sum((placed.term.known_part(frame) for placed in terms), 0.0)
