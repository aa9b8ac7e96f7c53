"""Measure how well each row's quadratic holds, at a few draws of a rough posterior: the probes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.linalg.factor import factorize, normal_draws
from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.problem.rows import Rows
from bayesgam.sampling.correction.row_quadratics import Centre, RowQuadratics
from bayesgam.sampling.pilot import Pilot
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import Sums, spans

PROBES = 40
_LEAST_SKEW = 1e-3
_MOST_SKEW = 0.3  # times the scalar's sd, so that its quadratic levels off only far from the peak
_ROWS_AT_ONCE = 2048


class Survey(NamedTuple):
    """The quadratics of a block's rows, and how well they hold at the probes."""

    quadratics: RowQuadratics
    sizes: Array  # the root mean square of each row's remainders, or infinity


@dataclass(frozen=True)
class Probes:
    """Steps from a centre, with a row for each probe.

    The quadratics and the rows' sizes are fitted to the first `PROBES`. The others are kept back,
    to judge the result without that bias.
    """

    centre: Centre
    gaps: Array
    scalar_gaps: Array

    @classmethod
    def among(cls, source: Rows, column_weights: Array, theta: Array) -> "Probes":
        """Evenly spaced ones among some draws, about the mean of all."""
        centre = Centre(column_weights.mean(axis=0), theta.mean(axis=0))
        if theta.size and np.ptp(theta, axis=0).all():
            centre = replace(centre, skews=_skews(source, centre, theta.std(axis=0)))
        chosen = np.linspace(0, len(theta) - 1, 2 * PROBES).astype(int).reshape(-1, 2).T.ravel()
        gaps = column_weights[chosen] - centre.column_weights
        return cls(centre, gaps, centre.scalar_gaps(NumericOps, theta[chosen]))

    @classmethod
    def of_pilot(cls, source: Rows, structure: Structure, pilot: Pilot) -> "Probes":
        """Draws of a pilot's normal distribution, shifted so that their mean is its own."""
        generator, count = np.random.default_rng(0), 2 * PROBES
        steps = normal_draws(factorize(pilot.information + pilot.penalty), generator, count).T
        normals = generator.standard_normal((count, pilot.hyper_root.shape[1]))
        column_weights = structure.column_weights(pilot.beta + steps - steps.mean(axis=0))
        hyper = pilot.hyper + (normals - normals.mean(axis=0)) @ pilot.hyper_root.T
        return cls.among(source, column_weights, hyper[:, structure.first_scalar :])

    @np.errstate(all="ignore")
    def survey(self, block: RowLikelihood) -> Survey:
        """Each quadratic has the row's mean score over the probes, and not that at the centre.

        The difference is small in one row, but it has the same sign in many, and would add up.
        """
        centre = self.centre
        quadratics = RowQuadratics.of(block, centre)
        scores = quadratics.derivatives.scores
        gaps, scalar_gaps = self.gaps[:PROBES], self.scalar_gaps[:PROBES]
        scores += block.mean_score_shifts(centre.column_weights, centre.scalars, gaps.T)
        sizes = np.sqrt(np.mean(_in_parts(quadratics, gaps, scalar_gaps) ** 2, axis=0))
        return Survey(quadratics, np.where(np.isfinite(sizes), sizes, np.inf))

    def kept_back(self, quadratics: RowQuadratics) -> Array:
        """The rows' remainders at the probes that were kept back, as probes by rows."""
        return _in_parts(quadratics, self.gaps[PROBES:], self.scalar_gaps[PROBES:])


def _in_parts(quadratics: RowQuadratics, gaps: Array, scalar_gaps: Array) -> Array:
    """The remainders, from parts of the rows that stay in the processor's cache."""
    rows = np.arange(len(quadratics))
    parts = (quadratics.take(rows[part]) for part in spans(len(rows), _ROWS_AT_ONCE))
    return np.hstack([part.remainders(gaps, scalar_gaps) for part in parts])


@np.errstate(all="ignore")
def _skews(source: Rows, centre: Centre, sds: Array) -> Array:
    """For each scalar, minus the log likelihood's third derivative over three times its second."""
    (values,) = source.sum(partial(_along_scalars, centre, sds))
    second = values @ np.array([1.0, -1.0, -1.0, 1.0]) / (3 * sds**2)
    third = values @ np.array([-1.0, 2.0, -2.0, 1.0]) / (2 * sds**3)
    skews = np.clip(np.nan_to_num(-third / (3 * second)), -_MOST_SKEW / sds, _MOST_SKEW / sds)
    return np.where(np.abs(skews * sds) > _LEAST_SKEW, skews, _LEAST_SKEW / sds)


def _along_scalars(centre: Centre, sds: Array, block: RowLikelihood) -> Sums:
    """The log likelihood with each scalar in turn moved by −2, −1, 1 and 2 of its sds."""
    values = [
        [block.value(centre.column_weights, centre.scalars + k * step) for k in (-2, -1, 1, 2)]
        for step in np.diag(sds)
    ]
    return (np.array(values),)
