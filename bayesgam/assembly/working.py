"""The Gaussian working model of many rows: their likelihood to second order, from one pass."""

from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.assembly.chunked import ChunkedProblem, Reader
from bayesgam.assembly.gaussian import GaussianLikelihood
from bayesgam.assembly.problem import pearson_sums
from bayesgam.families.exponential import Gamma
from bayesgam.families.jets import NumericOps
from bayesgam.state import Array
from bayesgam.tables.chunks import Chunks
from bayesgam.tables.table import Table
from bayesgam.terms.arrow import bordered

_STEP = 1e-2  # in log σ


class WorkingLikelihood(GaussianLikelihood):
    """vᵀMv is the deviance, with Fisher's weights at the reference.

    The rest of the log likelihood depends on σ alone, and is matched in value and slope; `bend` is
    the second derivative in log σ that this leaves out, which only the gamma family has.
    """

    def __init__(self, reader: Reader, chunks: Chunks, reference: Array, log_sigma: float) -> None:
        structure, family = reader.structure, reader.structure.family
        shifts = (0, -_STEP, _STEP) if isinstance(family, Gamma) else (0,)

        def sums(frame: Table) -> tuple[Any, ...]:
            data, matrix, offset = reader(frame)
            at = reader.at(eta := matrix.dot(reference) + offset)
            slope, information = family.transform.slope(eta), family.information(np, data, at)
            levels = [{**at, "sigma": np.exp(log_sigma + shift)} for shift in shifts]
            return (
                len(data),
                matrix.gram(information * slope**2),
                matrix.transpose_dot(information * slope * (data.y - at["mu"])),
                family.deviance(data, at).sum(),
                np.array([family.log_density(NumericOps, data, own).sum() for own in levels]),
                pearson_sums(family, data, at) if family.dispersed else 0.0,
            )

        self.count, gram, score, deviance, values, self.pearson = chunks.sum(
            sums, structure.dense_size
        )
        self.reference, self.centre = reference, log_sigma
        self.known = None if structure.scalars else float(np.exp(log_sigma))
        self.products = bordered(gram, score, deviance)
        self.gram, self.score, self.reference_deviance = gram, score, deviance
        rest = values + deviance * np.exp(-2 * (log_sigma + np.array(shifts))) / 2
        self.rows, self.bend = self.count, 0.0
        if len(shifts) > 1:
            self.rows = (rest[1] - rest[2]) / (2 * _STEP)
            self.bend = (rest[1] - 2 * rest[0] + rest[2]) / _STEP**2
        self.constant = rest[0] + self.rows * log_sigma

    def deviance(self, weights: Array) -> Array:
        """For the columns' weights along the last axis."""
        gap = self.reference - weights
        return np.sum((gap @ self.gram + 2 * self.score) * gap, axis=-1) + self.reference_deviance


class WorkingProblem(ChunkedProblem):
    """One whose likelihood can be swapped for a working model, which needs no more passes."""

    def expanded(self, beta: Array, hyper: Array) -> "WorkingProblem":
        """With the likelihood of all rows, expanded about these coefficients."""
        weights = self.structure.weights_of(beta)
        log_sigma = float(self.structure.log_sigma(hyper))
        return self.with_likelihood(WorkingLikelihood(self.reader, self.chunks, weights, log_sigma))

    @property
    def working(self) -> WorkingLikelihood:
        assert isinstance(self.linear, WorkingLikelihood)
        return self.linear

    def deviance(self, beta: Array, theta: Array) -> float:
        if self.linear is self.all_rows:
            return super().deviance(beta, theta)
        return float(self.working.deviance(self.structure.weights_of(beta)))

    def pearson(self, beta: Array, theta: Array) -> Array:
        if self.linear is self.all_rows:
            return super().pearson(beta, theta)
        statistic, skew = self.working.pearson  # at σ = 1
        if self.structure.family.name == "gaussian":
            statistic = self.deviance(beta, theta)
        return np.array([statistic * np.exp(-2 * self.working.log_sigma(theta)), skew])

    @cached_property
    def exact(self) -> bool:
        """Whether the working model is the model."""
        return (self.structure.family.name, self.structure.family.link) == ("gaussian", "identity")
