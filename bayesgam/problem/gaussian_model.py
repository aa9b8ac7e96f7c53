"""The working model of an exponential family with one formula: the Gaussian model of IRLS."""

from typing import NamedTuple

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.families.base import Family
from bayesgam.families.observed import Values
from bayesgam.linalg.arrow import Square, bordered
from bayesgam.observations.gaussian_likelihood import CrossProducts, GaussianLikelihood
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.problem import Problem
from bayesgam.problem.rows import BlockSummary, Rows, pearson_sums
from bayesgam.problem.working_model import WorkingModel
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import Sums

_STEP = 1e-2  # in log σ


def at_unit_scale(family: Family, eta: Array) -> Values:
    """The parameters of an exponential family, from its linear predictor, with σ = 1."""
    return {"eta": eta, "mu": family.transform.inverse(eta), **family.fixed, "sigma": 1.0}


class _PassSums(NamedTuple):
    """Sums over some rows, at the reference. All but `log_likelihoods` have σ = 1."""

    information: Square  # Fisher's
    score: Array
    deviance: float
    log_likelihoods: Array  # at each of some values of σ
    pearson: Array


def _pass_sums(block: RowLikelihood, reference: Array, sigmas: Array) -> _PassSums:
    family, data, matrix = block.family, block.data, block.mu_matrix
    eta = matrix.dot(reference) + block.mu_offset
    at = at_unit_scale(family, eta)
    slope = family.transform.slope(eta)
    about_mean = family.information(np, data, at)
    densities = (family.log_density(NumericOps, data, {**at, "sigma": sigma}) for sigma in sigmas)
    return _PassSums(
        information=matrix.gram(about_mean * slope**2),
        score=matrix.transpose_dot(about_mean * slope * (data.y - at["mu"])),
        deviance=family.deviance(data, at).sum(),
        log_likelihoods=np.array([density.sum() for density in densities]),
        pearson=pearson_sums(family, data, at) if family.dispersed else np.zeros(2),
    )


class GaussianRows(Rows):
    """Rows whose likelihood, deviance and Pearson statistic come from the sums of one pass.

    The deviance is expanded to second order about the `reference` column weights, with Fisher's
    information. The rest of the log likelihood depends on σ alone, and is matched in value and
    slope at `log_sigma`. `scale_curvature` is the second derivative in log σ that this leaves out,
    which only the gamma family has.
    """

    likelihood: GaussianLikelihood

    def __init__(
        self, structure: Structure, source: Rows, reference: Array, log_sigma: float
    ) -> None:
        self.family = structure.family
        self.source = source
        self.count = source.count
        self.reference = reference
        self.log_sigma = log_sigma

        shifts = np.array([0, -_STEP, _STEP] if self.family.sigma_sets_shape else [0])
        sigmas = np.exp(log_sigma + shifts)
        self.sums = sums = _PassSums(
            *source.sum(lambda block: _pass_sums(block, reference, sigmas))
        )
        rest = sums.log_likelihoods + sums.deviance * np.exp(-2 * (log_sigma + shifts)) / 2
        rows = float(self.count)
        self.scale_curvature = 0.0
        if len(shifts) > 1:
            centre, below, above = rest
            rows = (below - above) / (2 * _STEP)
            self.scale_curvature = (below - 2 * centre + above) / _STEP**2
        products = CrossProducts(
            reference=reference,
            products=bordered(sums.information, sums.score, sums.deviance),
            rows=rows,
            constant=rest[0] + rows * log_sigma,
        )
        known = None if structure.scalars else float(np.exp(log_sigma))
        self.likelihood = GaussianLikelihood(products, known)

    def sum(self, summary: BlockSummary, columns: int | None = None) -> Sums:
        """The total of a summary over the original rows, in one more pass."""
        return self.source.sum(summary, columns)

    def deviances(self, column_weights: Array) -> Array:
        """The working model's deviance, for column weights along the last axis."""
        gap, sums = self.reference - column_weights, self.sums
        return np.sum((gap @ sums.information + 2 * sums.score) * gap, axis=-1) + sums.deviance

    def deviance(self, column_weights: Array, theta: Array) -> float:
        return float(self.deviances(column_weights))

    def pearson(self, column_weights: Array, theta: Array) -> Array:
        statistic, skew = self.sums.pearson
        if self.family.normal_errors:
            statistic = self.deviance(column_weights, theta)
        return np.array([statistic * np.exp(-2 * self.likelihood.log_sigma(theta)), skew])


class GaussianModel(WorkingModel):
    """The Gaussian working model about the coefficients `beta`, and the σ among `hyper`."""

    source: GaussianRows

    def __init__(self, original: Problem, beta: Array, hyper: Array) -> None:
        structure = original.structure
        log_sigma = float(structure.log_sigma(hyper))
        rows = GaussianRows(structure, original.source, structure.column_weights(beta), log_sigma)
        super().__init__(original, rows, beta)
