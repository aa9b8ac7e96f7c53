"""The numerical problem that both the optimizer and the sampler solve."""

from functools import cached_property

import numpy as np
from scipy import linalg

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.gaussian import GaussianLikelihood
from bayesgam.assembly.likelihood import Likelihood, RowLikelihood, WarpedLikelihood
from bayesgam.assembly.precision import Precision
from bayesgam.assembly.separation import separated_coefficients
from bayesgam.families.exponential import Gaussian
from bayesgam.state import Array
from bayesgam.terms.matrix import ModelMatrix


class Problem:
    """The likelihood and prior in working coordinates, for the rows that have weight.

    Working coordinates make the parametric columns with flat priors orthonormal, so that the units
    and origins of covariates cost no accuracy. All other coefficients are the model's own.
    """

    def __init__(self, assembly: Assembly) -> None:
        assert assembly.data is not None
        self.structure, self.priors = structure, priors = assembly.structure, assembly.priors
        self.used = assembly.data.mass > 0
        self.frame, self.data = assembly.frame.take(self.used), assembly.data.take(self.used)
        self.precision = Precision(structure)
        self.unpenalized = np.ones(structure.size, dtype=bool)
        self.unpenalized[self.precision.rows] = False
        self.flat = self.unpenalized & (priors.precision == 0)
        for prior in priors.others:
            self.flat[prior.places] = False
        self.parametric = np.array([i for p in structure.placed if p.is_parametric for i in p.places], int)
        self.change = np.eye(len(self.parametric))
        self.matrices = [self._condition(structure.matrix(k, self.frame)) for k in range(len(structure.predictors))]
        self.offsets = [predictor.offset(self.frame) for predictor in structure.predictors]
        self.rows = RowLikelihood(structure, self.data, self.matrices, self.offsets)
        family = structure.family
        self.linear: Likelihood = self.rows
        if type(family) is Gaussian and family.link == "identity" and len(self.matrices) == 1:
            self.linear = GaussianLikelihood(self.data, self.matrices[0], self.offsets[0], family.fixed.get("sigma"))
        warped = any(placed.warp for placed in structure.placed)
        self.likelihood = WarpedLikelihood(structure, self.linear) if warped else self.linear

    def _condition(self, matrix: ModelMatrix) -> ModelMatrix:
        own = np.flatnonzero(np.isin(matrix.dense_places, self.parametric))
        flat = own[self.flat[matrix.dense_places[own]]]
        if not len(flat):
            return matrix
        rest, root_n = np.setdiff1d(own, flat), np.sqrt(matrix.rows)
        basis, triangle = linalg.qr(matrix.dense[:, flat], mode="economic")
        overlap = basis.T @ matrix.dense[:, rest]
        matrix.dense[:, flat] = basis * root_n
        matrix.dense[:, rest] -= basis @ overlap
        rows, columns = (np.searchsorted(self.parametric, matrix.dense_places[p]) for p in (flat, [*flat, *rest]))
        targets = np.hstack([root_n * np.eye(len(flat)), -overlap])
        self.change[np.ix_(rows, columns)] = linalg.solve_triangular(triangle, targets)
        return matrix

    def to_model(self, working: Array) -> Array:
        """The model's coefficients from working ones, along the first axis."""
        result = working.copy()
        result[self.parametric] = self.change @ working[self.parametric]
        return result

    def to_working(self, coefficients: Array) -> Array:
        result = coefficients.copy()
        result[self.parametric] = np.linalg.solve(self.change, coefficients[self.parametric])
        return result

    @cached_property
    def log_jacobian(self) -> float:
        """log|∂ model/∂ working|."""
        return float(np.linalg.slogdet(self.change)[1])

    @cached_property
    def separated(self) -> list[str]:
        """The terms along which the likelihood rises without end, under flat priors."""
        signs, matrix = self.structure.family.escapes(self.data), self.matrices[0]
        shaped = [i for p in self.structure.placed if p.warp for i in p.places]
        places = np.setdiff1d(matrix.dense_places[self.flat[matrix.dense_places]], shaped)
        if signs is None or not signs.any() or not len(places):
            return []
        columns = matrix.toarray(places)
        direction = np.zeros(self.structure.size)
        direction[places] = separated_coefficients(columns, signs)
        if not direction.any():
            return []
        original = self.structure.matrix(0, self.frame).toarray(places)
        sizes = np.abs(self.to_model(direction)[places]) * original.std(axis=0)
        names = {
            i: self.structure.coefficient_names[i] if placed.is_parametric else placed.label
            for placed in self.structure.placed
            for i in placed.places
        }
        return list(dict.fromkeys(names[i] for i in places[sizes >= 1e-4 * sizes.max()]))
