"""A model without its data or estimates: what each coefficient and hyperparameter stands for."""

from dataclasses import field
from functools import cached_property

import numpy as np

from bayesgam.errors import ModelError, suggest
from bayesgam.families.base import Family, Observations, Parameter
from bayesgam.linalg.cells import Cells
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.response.reading import Response
from bayesgam.predictors.cell_choice import choose_cells
from bayesgam.predictors.labels import Tag
from bayesgam.predictors.linear import LinearPredictor
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed, matching
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table


@frozen("structure")
class Structure(Predictors):
    """Named predictors, and the responses that depend on them."""

    formulas: tuple[str, ...]
    family: Family
    response: Response | None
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
    def parameters(self) -> Parameters:
        return Parameters(self.family, tuple(self.named), self.scalars)

    @property
    def mu_predictor(self) -> LinearPredictor:
        return self.named[self.parameters.mu]

    @cached_property
    def titles(self) -> dict[str, str]:
        """What users call each predictor: its parameter, category or response."""
        titles = self.family.outcomes.titles if self.family.outcomes else {}
        return {name: titles.get(name, name) for name in self.named}

    def tag(self, name: str) -> Tag:
        outcomes, place = self.family.outcomes, super().tag(name)
        return outcomes.tag(name, int(place)) if outcomes else place

    def prior_tag(self, name: str) -> Tag:
        outcomes, place = self.family.outcomes, super().tag(name)
        return outcomes.prior_tag(name, int(place)) if outcomes else place

    @cached_property
    def scalars(self) -> tuple[Parameter, ...]:
        """The family's parameters that have no formula, and are not fixed."""
        taken = {predictor.parameter for predictor in self.predictors} | set(self.family.fixed)
        return tuple(p for p in self.family.parameters if p.name not in taken and self.response)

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
    def baseline(self) -> tuple[Placed, ...]:
        """The terms of a Cox model that are no part of a relative hazard."""
        labels = self.timeline.baseline if self.timeline else ()
        return tuple(placed for placed in self.placed if placed.label in labels)

    def follows_time(self, placed: Placed) -> bool:
        """Whether a term of a Cox model is evaluated along time."""
        return bool(self.timeline and set(placed.term.variables) & set(self.timeline.varying))

    def smoothing_parameters(self, hyper: Array) -> Array:
        """λ in mgcv's units."""
        log_tau = hyper[..., : len(self.penalty_names)]
        return self.per_penalty("units") * np.exp(2 * (self.log_sigma(hyper)[..., None] - log_tau))

    @cached_property
    def cells(self) -> Cells | None:
        """The effects of groups or regions that are too many for dense matrices."""
        if self.timeline and self.family.partial_likelihood:  # a risk set links all its groups
            return None
        terms = [(placed.term, placed.places) for placed in self.placed]
        # Categories that share a formula are turned to log odds block by block.
        is_shared = bool(self.family.outcomes and self.family.outcomes.symmetric)
        return choose_cells(terms, self.family.series_factors, several=not is_shared)

    def observations(self, frame: Table) -> Observations:
        assert self.response is not None
        data = self.response.observations(frame)
        return self.family.for_training_rows(
            data, lambda v: self.matrix(self.parameters.mu, frame).dot(v)
        )

    def predictor_of(self, parameter: str) -> str:
        names = list(self.named)
        if not np.isscalar(parameter):
            raise ModelError(f"parameter must be one name, not {parameter!r}.")
        if self.family.outcomes:
            parameter = self.family.outcomes.parameter_named(parameter, tuple(self.titles.values()))
        if parameter not in names:
            raise ModelError(f"No formula models '{parameter}'. {suggest(parameter, names)}")
        return parameter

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
