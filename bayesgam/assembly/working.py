"""The Gaussian working model of many rows: their likelihood to second order, from one pass."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.gaussian import GaussianLikelihood
from bayesgam.assembly.likelihood import WarpedLikelihood
from bayesgam.assembly.problem import Problem, pearson_sums
from bayesgam.assembly.separation import separated_coefficients
from bayesgam.assembly.structure import Structure
from bayesgam.families.base import Observations
from bayesgam.families.exponential import Gamma
from bayesgam.families.jets import NumericOps
from bayesgam.state import Array
from bayesgam.tables.chunks import Chunks, InMemory
from bayesgam.tables.table import Table
from bayesgam.terms.arrow import bordered
from bayesgam.terms.matrix import ModelMatrix

_STEP = 1e-2  # in log σ


@dataclass(frozen=True)
class Reader:
    """What a chunk is read with. It holds no data, so it is cheap to send to a worker."""

    structure: Structure
    parametric: Array
    change: Array

    def __call__(self, frame: Table) -> tuple[Observations, ModelMatrix, Array]:
        """The rows with weight: responses, the matrix in working coordinates, and offsets."""
        data = self.structure.observations(frame)
        if not (used := data.mass > 0).all():
            data, frame = data.take(used), frame.take(used)
        if not len(data):
            return data, ModelMatrix([], 0, self.structure.size, self.structure.cells), np.empty(0)
        matrix = self.structure.matrix(0, frame)
        own = np.isin(matrix.dense_places, self.parametric)
        matrix.dense[:, own] = matrix.dense[:, own] @ self.change
        return data, matrix, self.structure.predictors[0].offset(frame)

    def at(self, eta: Array, sigma: float = 1.0) -> dict[str, Any]:
        return {"eta": eta, "mu": self.structure.family.transform.inverse(eta), "sigma": sigma}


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


class WorkingProblem(Problem):
    """A problem whose own rows are a subsample, which gives only its coordinates and a start."""

    def __init__(self, assembly: Assembly) -> None:
        sample = assembly if assembly.sample is None else assembly.take(assembly.sample)
        self.subsample = Problem(sample)
        vars(self).update(vars(self.subsample))  # which spares building its matrices twice
        self.chunks = assembly.chunks or InMemory(assembly.frame)
        self.reader = Reader(self.structure, self.parametric, self.change)

    def expanded(self, beta: Array, hyper: Array) -> "WorkingProblem":
        """With the likelihood of all rows, expanded about these coefficients."""
        result, structure = copy.copy(self), self.structure
        log_sigma = float(structure.log_sigma(hyper))
        result.linear = result.likelihood = WorkingLikelihood(
            self.reader, self.chunks, structure.weights_of(beta), log_sigma
        )
        if isinstance(self.likelihood, WarpedLikelihood):
            result.likelihood = WarpedLikelihood(structure, result.linear)
        return result

    @property
    def working(self) -> WorkingLikelihood:
        assert isinstance(self.linear, WorkingLikelihood)
        return self.linear

    @property
    def count(self) -> int:
        return self.working.count

    def deviance(self, beta: Array, theta: Array) -> float:
        return float(self.working.deviance(self.structure.weights_of(beta)))

    def pearson(self, beta: Array, theta: Array) -> Array:
        sums = self.working.pearson
        if self.structure.family.name == "gaussian":
            sums = np.array([self.deviance(beta, theta), 0])
        return sums * np.exp(-2 * self.working.log_sigma(theta))

    def _escape(self, places: Array, columns: Array, signs: Array) -> Array:
        """Rows from all the data that stand in the way of a direction join the subsample's."""
        reader, family = self.reader, self.structure.family
        while (direction := separated_coefficients(columns, signs)).any():

            def against(frame: Table, direction: Array = direction) -> tuple[Any, ...]:
                data, matrix, _ = reader(frame)
                own, pulls = matrix.toarray(places), np.asarray(family.escapes(data))
                gains = np.where(pulls == 0, -np.abs(own @ direction), pulls * (own @ direction))
                worst = np.argsort(gains)[: min(20, (gains < -1e-5).sum())]
                return [own[worst]], [pulls[worst]]

            rows, more = map(np.concatenate, self.chunks.sum(against, self.structure.size))
            if not len(rows):
                break
            columns, signs = np.vstack([columns, rows]), np.append(signs, more)
        return direction

    @cached_property
    def exact(self) -> bool:
        """Whether the working model is the model."""
        return (self.structure.family.name, self.structure.family.link) == ("gaussian", "identity")
