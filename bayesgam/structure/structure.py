"""A model without its data or estimates: what each coefficient and hyperparameter stands for."""

from dataclasses import field, replace
from functools import cached_property

import numpy as np

from bayesgam.errors import ModelError, listing, suggest
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations
from bayesgam.families.parameter import Parameter
from bayesgam.linalg.cells import Cells
from bayesgam.observations.cox.timeline import Timeline
from bayesgam.observations.kinds import observation_model
from bayesgam.observations.model import ObservationModel
from bayesgam.observations.nonlinear.mean import NonlinearMean
from bayesgam.observations.parameters import Parameters
from bayesgam.observations.response.reading import Response
from bayesgam.predictors.labels import Tag
from bayesgam.predictors.linear import LinearPredictor
from bayesgam.predictors.named import Predictors
from bayesgam.predictors.placed import Placed, matching
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Column
from bayesgam.tables.gaps import gap_name
from bayesgam.tables.table import Table

TIES = "mi(), rr(), (1 | p | g) or shared()"  # what makes responses be fitted together


@frozen("ties")
class Ties:
    """What a response keeps of the joint model in which it was fitted."""

    terms: tuple[str, ...]  # the labels of those whose coefficients other rows have informed too
    loadings: tuple[str, ...] = ()  # the names of those that were estimated
    repeated: tuple[str, ...] = ()  # the shared terms whose τ an earlier formula shows
    unknowns: tuple[str, ...] = ()  # the covariates of mi()


@frozen("structure")
class Structure(Predictors):
    """Named predictors, and the responses that depend on them."""

    formulas: tuple[str, ...]
    family: Family
    response: Response | None
    timeline: Timeline | None = None  # which only the observation model reads
    selected: bool = False  # whether its own rows chose its terms
    # By parameter, the values of its formula's variables at which the intercept's default prior
    # holds, where those are not 0.
    origins: dict[str, dict[str, Array]] = field(default_factory=dict)
    mean: NonlinearMean | None = None  # if the first formula is an expression
    constraints: tuple[str, ...] = ()  # linear equations in the parametric coefficients
    ties: Ties | None = None  # if it has any of the `TIES`
    # Under missing="effect": by a column's name, one row with the value that fills its gaps.
    fills: dict[str, Column] = field(default_factory=dict)

    @cached_property
    def gap_variables(self) -> tuple[str, ...]:
        """The variables is.na(x), which mark the rows where a column was filled."""
        return tuple(name for name in map(gap_name, self.fills) if name in self.variables)

    @property
    def loading_names(self) -> tuple[str, ...]:
        return self.ties.loadings if self.ties else ()

    def require_untied(self, what: str) -> None:
        """Refuse what would need this response's likelihood and prior to stand alone."""
        if self.ties:
            here = listing([*self.ties.terms, *(f"mi({name})" for name in self.ties.unknowns)], 3)
            raise ModelError(
                f"{what} is not available for a response with {TIES}, here "
                f"{here}. Fit the other model yourself, and use "
                "bayesgam.compare, or read the intervals of sample()."
            )

    @property
    def scalar_units(self) -> Array:
        """For each scalar, a change on the scale of its link that plainly alters the model."""
        return self.observation_model.scalar_units

    @cached_property
    def observation_models(self) -> tuple[ObservationModel, ...]:
        """An observation model for each response. The saved fields describe a single one."""
        fields = self.family, self.response, self.predictors, self.timeline, self.mean
        return (observation_model(*fields),)

    @property
    def observation_model(self) -> ObservationModel:
        """The observation model, where there is one response."""
        (only,) = self.observation_models
        return only

    def observed_by(self, model: ObservationModel) -> "Structure":
        """The same predictors, with a changed copy of the observation model."""
        return self if model is self.observation_model else replace(self, **model.saved_fields)

    def _reader_of(self, name: str) -> ObservationModel:
        """The first observation model that reads a predictor, which gives it its labels."""
        return next(model for model in self.observation_models if name in model.predictors)

    @cached_property
    def titles(self) -> dict[str, str]:
        """What users call each predictor: its parameter, category or response."""
        return {name: self._reader_of(name).title(name) for name in self.named}

    def tag(self, name: str) -> Tag:
        return self._reader_of(name).tag(name)

    def prior_tag(self, name: str) -> Tag:
        return self._reader_of(name).prior_tag(name)

    @cached_property
    def scalars(self) -> tuple[Parameter, ...]:
        return tuple(p for model in self.observation_models for p in model.parameters.scalars)

    @cached_property
    def cells(self) -> Cells | None:
        return self.observation_model.choose_cells(self.placed)

    @property
    def parameters(self) -> Parameters:
        return self.observation_model.parameters

    @property
    def mu_predictor(self) -> LinearPredictor:
        return self.named[self.parameters.mu]

    @property
    def is_plain(self) -> bool:
        """Whether it is a generalized linear or additive model in the narrow sense."""
        return self.family.exponential and list(self.named) == ["mu"]

    @property
    def linear_formulas(self) -> list[str]:
        """The formulas whose terms a submodel may leave out, in the order of their predictors."""
        return self.observation_model.linear_formulas(self.formulas)

    @property
    def models_only_mu(self) -> bool:
        """Whether none of the family's other parameters has a formula."""
        return len(self.parameters.modelled) == 1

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

    def smoothing_parameters(self, hyper: Array) -> Array:
        """λ in mgcv's units."""
        log_tau = hyper[..., : len(self.penalty_names)]
        return self.per_penalty("units") * np.exp(2 * (self.log_sigma(hyper)[..., None] - log_tau))

    @cached_property
    def baseline(self) -> tuple[Placed, ...]:
        """The terms that belong to the response's distribution, and are no effect."""
        return tuple(p for p in self.placed if p.label in self.observation_model.baseline)

    def follows_time(self, placed: Placed) -> bool:
        """Whether a term is evaluated along the time until each row's response."""
        return bool(set(placed.term.variables) & set(self.observation_model.time_variables))

    def observations(self, frame: Table) -> Observations:
        """The responses of training rows, with all that the log density needs of each."""
        return self.observation_model.observations(self, frame)

    def predictor_of(self, parameter: str) -> str:
        """The name of the predictor that a user means by a parameter, category or response."""
        if not np.isscalar(parameter):
            raise ModelError(f"parameter must be one name, not {parameter!r}.")
        return self.observation_model.predictor_titled(parameter)

    def find(self, name: str, parameter: str | None = None) -> list[Placed]:
        """The terms that a label names. One without its `by` level names every level."""
        if parameter is None:
            terms = list(self.placed)
            found = matching(name, [(placed.label, placed) for placed in terms])
        else:
            terms = self.terms_of(self.predictor_of(parameter))
            found = matching(name, [(placed.term.label, placed) for placed in terms])
        if found := found or self.observation_model.find_unmarked(name, terms):
            return found
        labels = [placed.label for placed in terms]
        raise ModelError(f"The model has no term {name!r}. {suggest(name, labels)}")
