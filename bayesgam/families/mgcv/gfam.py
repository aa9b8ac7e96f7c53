"""mgcv's gfam: one linear predictor, for rows whose responses come from different families."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.families.parameter import Parameter
from bayesgam.families.shared.arguments import Arguments
from bayesgam.state import Array, frozen
from bayesgam.tables.table import Table

_USUAL_MEAN = 0.5  # which every family allows


@frozen("family gfam")
class GroupedFamilies(Family):
    """Each row has the family whose number, from 1, is its `Observations.member`.

    μ is η itself, and each member applies its own link. A member's parameters end in its number,
    as in sigma_2. Its formulas run over all rows, with harmless values in those of the others.
    """

    families: tuple[Family, ...] = ()
    sigma_units: tuple[float, ...] = ()  # each member's typical σ

    name = "gfam"
    predicts_expectation = True

    @classmethod
    def from_arguments(cls, arguments: Arguments) -> Family:
        arguments.in_order("fl")
        texts = arguments.take("fl")
        if not (isinstance(texts, tuple) and texts and all(isinstance(t, str) for t in texts)):
            raise arguments.error("list the families, as in gfam(list(binomial, gaussian)).")
        families = tuple(map(arguments.read_family, texts))
        for text, family in zip(texts, families, strict=True):
            if not _can_be_member(family):
                raise arguments.error(
                    f"{text} cannot be among them. Each needs a likelihood, one linear predictor "
                    "and one number as its response."
                )
        return arguments.build(cls, families=families, sigma_units=(1.0,) * len(families))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            replace(
                parameter,
                name=f"{parameter.name}_{number}",
                half_t_unit=self.sigma_units[number - 1] if parameter.name == "sigma" else None,
            )
            for number, family in enumerate(self.families, 1)
            for parameter in _free_parameters(family)
        )

    @property
    def weights_divide_variance(self) -> bool:
        return any(family.weights_divide_variance for family in self.families)

    def summary_line(self, frame: Table) -> str | None:
        return "The families are " + ", ".join(
            f"{number}: {family.name} ({family.link} link)"
            for number, family in enumerate(self.families, 1)
        )

    def _at_member(self, ops: Any, number: int, is_member: Array, at: Values) -> Values:
        family = self.families[number - 1]
        eta = ops.where(is_member, at["eta"], float(family.transform(_USUAL_MEAN)))
        others = {p.name: at[f"{p.name}_{number}"] for p in _free_parameters(family)}
        return {"eta": eta, "mu": family.transform.inverse(eta, ops), **family.fixed, **others}

    def _by_row(
        self,
        ops: Any,
        data: Observations,
        at: Values,
        formula: Callable[[Family, Observations, Values], Any],
    ) -> Any:
        """In each row, the value of a formula under that row's family."""
        result: Any = 0.0
        for number, family in enumerate(self.families, 1):
            is_member = np.equal(data.member, number)
            harmless = 1.0 if family.allows(np.ones(1))[0] else _USUAL_MEAN
            its_data = replace(data, y=np.where(is_member, data.y, harmless))
            values = formula(family, its_data, self._at_member(ops, number, is_member, at))
            result = ops.where(is_member, values, result)
        return result

    def log_density(self, ops: Any, data: Observations, at: Values) -> Any:
        return self._by_row(ops, data, at, lambda family, *given: family.log_density(ops, *given))

    def information(self, ops: Any, data: Observations, at: Values) -> Any:
        if any(type(family).information is Family.information for family in self.families):
            return None

        def about_eta(family: Family, its_data: Observations, values: Values) -> Array:
            slope = family.transform.slope(values["eta"])
            return slope**2 * family.information(NumericOps, its_data, values)

        constants = {name: ops.constant(value) for name, value in at.items()}
        return self._by_row(NumericOps, data, constants, about_eta)

    def deviance(self, data: Observations, at: Values) -> Array:
        """Each row's deviance under its family, over that family's dispersion."""

        def scaled(family: Family, its_data: Observations, values: Values) -> Array:
            return family.deviance(its_data, values) / (
                values["sigma"] ** 2 if family.dispersed else 1
            )

        return self._by_row(NumericOps, data, at, scaled)

    def cdf(self, data: Observations, at: Values) -> tuple[Array, Array]:
        below, upto = self._by_row(
            NumericOps, data, at, lambda family, *given: np.array(family.cdf(*given))
        )
        return below, upto

    def random(self, generator: np.random.Generator, data: Observations, at: Values) -> Array:
        return self._by_row(
            NumericOps, data, at, lambda family, *given: family.random(generator, *given)
        )

    def expectation(self, at: Values) -> Array:
        """`at` must also hold each row's "member"."""
        means = np.zeros(np.shape(at["eta"]))
        for number, family in enumerate(self.families, 1):
            is_member = at["member"] == number
            of_member = family.expectation(self._at_member(NumericOps, number, is_member, at))
            means = np.where(is_member, of_member, means)
        return means

    def own_residuals(self, kind: str, data: Observations, at: Values) -> Array | None:
        def residual(family: Family, its_data: Observations, values: Values) -> Array:
            gap = its_data.y - family.expectation(values)
            if kind == "pearson":
                return gap / np.sqrt(family.variance(its_data, values))
            return gap / family.transform.slope(values["eta"]) if kind == "working" else gap

        gaps = self._by_row(NumericOps, data, at, residual)
        if kind == "deviance":
            return np.sign(gaps) * np.sqrt(np.maximum(self.deviance(data, at), 0))
        return gaps

    def _by_member(self, data: Observations) -> Iterator[tuple[Family, Array, Observations]]:
        for number, family in enumerate(self.families, 1):
            rows = np.flatnonzero(np.equal(data.member, number))
            yield family, rows, data.take(rows)

    def scaled_to(self, data: Observations) -> Family:
        units = [
            family.typical_sigma(its_data)
            if "sigma" in [p.name for p in family.parameters]
            else 1.0
            for family, _, its_data in self._by_member(data)
        ]
        return replace(self, sigma_units=tuple(units))

    def start(self, data: Observations) -> Array:
        etas = np.zeros(len(data))
        for family, rows, its_data in self._by_member(data):
            etas[rows] = family.transform(family.start(its_data))
        return etas

    def first_guesses(self, data: Observations) -> dict[str, float]:
        guesses: dict[str, float] = {}
        for number, (family, _, its_data) in enumerate(self._by_member(data), 1):
            links = {p.name: p.transform for p in family.parameters}
            found = {
                "sigma": np.log(self.sigma_units[number - 1]),
                **family.first_guesses(its_data),
            }
            found |= {name: links[name](value) for name, value in family.starts.items()}
            guesses |= {f"{name}_{number}": float(value) for name, value in found.items()}
        return guesses

    def spread(self, data: Observations, offset: Array) -> float:
        """The greatest of the members', so that the default priors are weak for all."""
        return max(
            family.spread(its_data, offset[rows])
            for family, rows, its_data in self._by_member(data)
        )

    def escapes(self, data: Observations) -> Array | None:
        signs = np.zeros(len(data))
        for family, rows, its_data in self._by_member(data):
            found = family.escapes(its_data)
            signs[rows] = 0.0 if found is None else found
        return signs


def _free_parameters(family: Family) -> list[Parameter]:
    return [parameter for parameter in family.parameters if parameter.name not in family.fixed]


def _can_be_member(family: Family) -> bool:
    is_special = (
        family.categorical
        or family.has_exposure
        or isinstance(family, GroupedFamilies)
        or type(family).at is not Family.at
    )
    return family.has_likelihood and family.generative and family.has_mean and not is_special
