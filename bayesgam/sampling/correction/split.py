"""A stand-in that keeps some rows exact, and has a quadratic for all the others.

A quadratic fails in rows whose predictors are uncertain: those in the tail of a skewed covariate,
or in a rare level. They are usually few.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesgam.autodiff.jets import NumericOps
from bayesgam.autodiff.ops import Value, VectorOps
from bayesgam.observations.row_likelihood import RowDerivatives, RowLikelihood, joined
from bayesgam.problem.joint_model import Taylor
from bayesgam.problem.problem import Problem
from bayesgam.problem.rows import Rows
from bayesgam.sampling.correction.probes import PROBES, Probes
from bayesgam.sampling.correction.remainders import CHECKED_DRAWS, precise_enough, summed_remainders
from bayesgam.sampling.correction.stand_in import StandIn
from bayesgam.state import Array
from bayesgam.tables.chunks import Sums

# The sizes of a row's remainder from which it may be kept exact.
_THRESHOLDS = np.geomspace(1e-7, 0.01, 35)
_MANY = 0.1  # as a share of the rows
_LEEWAY = 8.0
_CHEAP_ROWS = 400  # so many cost little, and guard the tails that the probes do not reach


@dataclass(frozen=True)
class Split:
    """The rows whose remainders at the `probes` reach the `threshold` are kept exact."""

    probes: Probes
    threshold: float
    exact_count: int

    @classmethod
    def of(cls, source: Rows, probes: Probes, variance: float) -> "Split":
        """Enough exact rows to leave the log weights about this `variance`.

        It may be some times as much, where less would take many of the rows.
        """
        sums, counts = source.sum(partial(_by_size, probes), PROBES)
        variances = np.cumsum(sums[:-1], axis=0).var(axis=1)
        exact_counts = counts.sum() - np.cumsum(counts[:-1])
        last = np.flatnonzero(variances <= variance).max(initial=0)
        if exact_counts[last] > _MANY * counts.sum():
            last = np.flatnonzero(variances <= _LEEWAY * variance).max(initial=0)
        last = min(last, np.argmax(np.append(exact_counts <= _CHEAP_ROWS, True)))
        return cls(probes, _THRESHOLDS[last], int(exact_counts[last]))


def _by_size(probes: Probes, block: RowLikelihood) -> Sums:
    """For the rows up to each threshold from the one before: their sum at each probe, and count."""
    quadratics, sizes = probes.survey(block)
    classes, length = np.searchsorted(_THRESHOLDS, sizes, side="right"), len(_THRESHOLDS) + 1
    sums = [np.bincount(classes, at_probe, length) for at_probe in probes.kept_back(quadratics)]
    return np.transpose(sums), np.bincount(classes, minlength=length)


def _divide(split: Split, block: RowLikelihood) -> Sums:
    """The Taylor series of a block's quadratic rows, and a list that holds its exact ones."""
    quadratics, sizes = split.probes.survey(block)
    exact = np.flatnonzero(sizes >= split.threshold)
    others = RowDerivatives(*(part.copy() for part in quadratics.derivatives))
    for part in others:  # zeros, since a block may have no other rows to take
        part[exact] = 0
    return *Taylor.of(block, others), [block.take(exact)]


class SplitProblem(Problem):
    """A `rough` problem, except in the formula that it gives the sampler.

    `tries` counts this split and those that proved too rough before it.
    """

    def __init__(self, rough: Problem, split: Split, tries: int) -> None:
        super().__init__(rough.in_memory, rough.source)
        self.known_start = rough.known_start
        self._all_rows = rough.all_rows
        self.split = split
        self.tries = tries
        *parts, blocks = self.all_rows.sum(partial(_divide, split), PROBES)
        self.taylor = Taylor(*parts)
        self.exact_rows = joined(blocks)

    @property
    def all_rows(self) -> Rows:
        return self._all_rows

    @property
    def sampled_rows(self) -> int:
        return len(self.exact_rows.data)

    def log_likelihood(self, ops: VectorOps, column_weights: Value, theta: Value) -> Value:
        centre = self.split.probes.centre
        gaps = column_weights - centre.column_weights
        total = self.taylor.rise(ops, gaps, centre.scalar_gaps(ops, theta))
        if not self.sampled_rows:
            return total
        return total + self.exact_rows.summed_over_rows(ops, column_weights, theta)


class SplitStandIn(StandIn[SplitProblem]):
    """Split rows, whose log weights are the sum of the quadratic rows' remainders."""

    def log_weights(self, column_weights: Array, hyper: Array) -> Array | None:
        problem = self.problem
        split, centre, count = problem.split, problem.split.probes.centre, problem.count
        gaps = column_weights - centre.column_weights
        scalar_gaps = centre.scalar_gaps(NumericOps, hyper[:, problem.structure.first_scalar :])
        checked = np.argsort(problem.taylor.fall(gaps, scalar_gaps))[-CHECKED_DRAWS:]

        def estimate(noise: float) -> tuple[Array, float]:
            def sums(block: RowLikelihood) -> Sums:
                quadratics, sizes = split.probes.survey(block)
                if not len(soft := np.flatnonzero(sizes < split.threshold)):
                    return ()
                rows, variance = quadratics.take(soft), noise**2 * len(sizes) / count
                rest = summed_remainders(rows, sizes[soft], variance, gaps, scalar_gaps)
                return rest, rows.remainders(gaps[checked], scalar_gaps[checked]).sum(axis=1)

            rest, exact = problem.all_rows.sum(sums, PROBES)
            return rest, float(np.abs(rest[checked] - exact).max())

        return precise_enough(estimate)
