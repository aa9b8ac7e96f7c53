"""The numerical problem that both the optimizer and the sampler solve."""

from functools import cached_property

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.design import Design
from bayesgam.assembly.gaussian import GaussianLikelihood
from bayesgam.assembly.likelihood import Likelihood, RowLikelihood, WarpedLikelihood
from bayesgam.assembly.pinball import PinballLikelihood
from bayesgam.assembly.separation import separated_coefficients
from bayesgam.assembly.serial import SerialLikelihood
from bayesgam.families.base import Family, Observations, Values
from bayesgam.families.exponential import Gaussian
from bayesgam.families.jets import Jet, NumericOps
from bayesgam.families.quantile import Quantile
from bayesgam.families.serial import SerialGaussian
from bayesgam.state import Array


def pearson_sums(family: Family, data: Observations, at: Values) -> Array:
    """The Pearson statistic, and the sum of V′/V times the residual."""
    information = family.information(NumericOps, data, {**at, "mu": Jet.variable(at["mu"], 0, 1)})
    residuals = data.y - at["mu"]
    skews = -information.derivative(0) / information.value * residuals
    return np.array([np.sum(information.value * residuals**2), np.sum(skews)])


class Problem(Design):
    """The design and the likelihood, for the rows that have weight."""

    def __init__(self, assembly: Assembly) -> None:
        assert assembly.data is not None
        structure, used = assembly.structure, assembly.data.mass > 0
        super().__init__(structure, assembly.priors, assembly.frame.take(used))
        self.data = assembly.data.take(used)
        self.rows = RowLikelihood(structure, self.data, self.matrices, self.offsets)
        family = structure.family
        self.linear: Likelihood = self.rows
        if type(family) is Gaussian and family.link == "identity" and len(self.matrices) == 1:
            self.linear = GaussianLikelihood(
                structure, self.data, self.matrices[0], self.offsets[0]
            )
        if isinstance(family, SerialGaussian):
            self.linear = SerialLikelihood(
                structure, family.series(self.frame), self.data, self.matrices[0], self.offsets[0]
            )
        if isinstance(family, Quantile):
            self.linear = PinballLikelihood(family, self.data, self.matrices[0], self.offsets[0])
        warped = any(placed.warp for placed in structure.placed)
        self.likelihood: Likelihood = self.linear
        if warped:
            self.likelihood = WarpedLikelihood(structure, self.linear)

    @property
    def count(self) -> int:
        return len(self.data)

    def deviance(self, beta: Array, theta: Array) -> float:
        at = self.rows.at(self.structure.weights_of(beta), theta)
        return float(self.structure.family.deviance(self.data, at).sum())

    def pearson(self, beta: Array, theta: Array) -> Array:
        at = self.rows.at(self.structure.weights_of(beta), theta)
        return pearson_sums(self.structure.family, self.data, at)

    def _escape(self, places: Array, columns: Array, signs: Array) -> Array:
        return separated_coefficients(columns, signs)

    def flat_places(self, predictor: int) -> Array:
        """Of a predictor's coefficients that have flat priors and act linearly."""
        terms = [p for p in self.structure.placed if p.predictor == predictor and not p.warp]
        places = np.concatenate([np.arange(0), *(placed.places for placed in terms)])
        return places[self.flat[places]]

    def names_along(self, direction: Array, predictor: int) -> list[str]:
        """The coefficients, or smooths, that a direction of the working coefficients moves."""
        structure, places = self.structure, self.flat_places(predictor)
        original = structure.matrix(predictor, self.frame).toarray(places)
        sizes = np.abs(self.to_model(direction)[places]) * original.std(axis=0)
        names = {
            i: structure.coefficient_names[i] if placed.is_parametric else placed.label
            for placed in structure.placed
            for i in placed.places
        }
        return list(dict.fromkeys(names[i] for i in places[sizes >= 1e-4 * sizes.max()]))

    @cached_property
    def separated(self) -> list[str]:
        """The terms along which the likelihood rises without end, under flat priors."""
        signs, places = self.structure.family.escapes(self.data), self.flat_places(0)
        if signs is None or not signs.any() or not len(places):
            return []
        direction = np.zeros(self.structure.size)
        direction[places] = self._escape(places, self.matrices[0].toarray(places), signs)
        return self.names_along(direction, 0) if direction.any() else []
