"""The categories or responses of a family in which each has a linear predictor."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.errors import ModelError, suggest
from bayesgam.state import Array, frozen


@frozen("outcomes")
class Outcomes:
    """An outcome's η is its own predictor, plus any predictors that it shares with others.

    Inside a model the predictors are the parameters "mu", "mu2", "mu3" and so on, so that no
    category's name can be mistaken for one of the family's other parameters.
    """

    names: tuple[str, ...] = ()  # in the order of their formulas
    reference: str | None = None  # the category whose η is 0
    shared: tuple[tuple[int, ...], ...] = ()  # for each further predictor, the outcomes that add it
    numbered: bool = False  # whether terms have mgcv's labels, such as s.1(x)
    # Whether all categories have one formula, under a prior that treats them alike. While such a
    # model is fitted, its predictors are orthonormal contrasts.
    # See observations/outcomes/symmetry.py.
    symmetric: bool = False
    in_contrasts: bool = False

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the predictors: one for each outcome, and then the shared ones."""
        count = len(self.names) + len(self.shared)
        return ("mu", *(f"mu{k}" for k in range(2, count + 1)))

    @property
    def titles(self) -> dict[str, str]:
        """What users call each of the `parameters`."""
        sums = [" + ".join(self.names[k] for k in members) for members in self.shared]
        return dict(zip(self.parameters, [*self.names, *sums], strict=True))

    def tag(self, parameter: str, place: int) -> int | str:
        """What marks the labels of a predictor's terms: its place, as in mgcv, or its title."""
        return place if self.numbered else self.titles.get(parameter, parameter)

    def prior_tag(self, parameter: str, place: int) -> int | str:
        """What marks a predictor's smoothing parameters and priors, which may be shared."""
        return 0 if self.symmetric else self.tag(parameter, place)

    @cached_property
    def contrasts(self) -> Array:
        """T, which turns contrasts z into log odds Tz against the reference.

        TTᵀ = (I + 11ᵀ)/2. So if the z are independent with variance τ², the log odds between any
        two categories have that variance, and no category stands out.
        """
        return np.linalg.cholesky((np.eye(len(self.names)) + 1) / 2)

    @cached_property
    def loadings(self) -> Array:
        """Outcomes by `parameters`: the weight of each predictor in each η."""
        if self.in_contrasts:
            return self.contrasts
        places = np.arange(len(self.names))
        added = [np.isin(places, members) for members in self.shared]
        return np.column_stack([np.eye(len(places)), *added])

    def sources(self, outcome: int) -> dict[str, float]:
        """The parameters that make up an outcome's η, with their weights."""
        weights = zip(self.parameters, self.loadings[outcome].tolist(), strict=True)
        return {name: weight for name, weight in weights if weight}

    def eta(self, outcome: int, at: Mapping[str, Any]) -> Any:
        parts = [at[name] if w == 1 else at[name] * w for name, w in self.sources(outcome).items()]
        return sum(parts[1:], parts[0])

    def etas(self, at: Mapping[str, Any]) -> list[Any]:
        return [self.eta(outcome, at) for outcome in range(len(self.names))]

    def parameter_named(self, name: str, others: tuple[str, ...] = ()) -> str:
        """The parameter that a user means by a category, a response, or one of the `others`."""
        by_title = {title: parameter for parameter, title in self.titles.items()}
        if name in by_title or name in others:
            return by_title.get(name, name)
        if name == self.reference:
            raise ModelError(
                f"'{name}' is the reference category, whose log odds are 0 and which has no terms. "
                f"{suggest(name, by_title)}"
            )
        raise ModelError(
            f"No formula models '{name}'. {suggest(name, dict.fromkeys([*by_title, *others]))}"
        )
