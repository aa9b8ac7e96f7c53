"""The prior of a Gaussian process smooth whose range is a hyperparameter."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesgam.autodiff.ops import Matrix, Ops, Value
from bayesgam.bases.unknown_range import RangeCurves, UnknownRangeProcess
from bayesgam.processes.base import Extra
from bayesgam.state import frozen
from bayesgam.terms.penalty import Penalty
from bayesgam.terms.smooth import Smooth


@frozen("penalty of a range")
class RangePenalty(Penalty):
    """Diagonal: each coefficient has the variance τ² times a function of the range."""

    curves: RangeCurves
    dimension: int

    @property
    def reported(self) -> tuple[Extra, ...]:
        diameter = self.curves.diameter
        start, least, most = np.log(diameter * np.array([0.1, 0.002, 10]))
        return (Extra("range", 0, np.inf, start, least, most, diameter / 50, self.dimension),)

    @property
    def extras(self) -> tuple[str, ...]:
        return (f"range {self.names[0]}",)

    @property
    def rank(self) -> int:
        return self.curves.weights.shape[1]

    def features(self, ops: Ops, parameters: Value) -> Value:
        log_variances = self.curves.log_variances(ops, parameters[..., 1:])
        return ops.exp(-2 * parameters[..., :1] - log_variances)

    @cached_property
    def loadings(self) -> Matrix:
        return sparse.eye_array(self.rank, format="csr")


def with_unknown_range(term: Smooth, reach: float) -> Smooth:
    """A finished smooth, with the penalty that makes its range a hyperparameter.

    Each of its penalized columns must be a multiple of one basis function.
    """
    basis = term.margins[0].basis
    assert isinstance(basis, UnknownRangeProcess) and term.penalty is not None
    transform = term.transform.copy()
    transform[:, term.free :] /= np.diag(transform[: term.penalty.rank, term.free :])
    penalty = RangePenalty(
        names=term.penalty.names,
        units=np.ones(1),
        fixed=np.full(1, np.nan),
        reach=np.array([reach]),
        curves=basis.curves,
        dimension=basis.knots.shape[1],
    )
    return replace(term, penalty=penalty, transform=transform)
