"""What NUTS runs on: the posterior itself, or a cheaper one whose draws are then corrected."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

from bayesgam import progress
from bayesgam.fitted.draws import Draws
from bayesgam.problem.problem import Problem
from bayesgam.sampling.correction.importance import corrected
from bayesgam.sampling.pilot import Pilot
from bayesgam.state import Array
from bayesgam.threads import blas_threads

AnyProblem = TypeVar("AnyProblem", bound=Problem, covariant=True)


@dataclass(frozen=True)
class Sampled(Generic[AnyProblem]):
    """A problem to sample, and its pilot. Except in a `StandIn`, its posterior is the exact one."""

    problem: AnyProblem
    pilot: Pilot
    is_exact = True

    def exact_draws(self, draws: Draws, show_progress: bool) -> Draws | None:
        """Draws of the exact posterior, from these; None if they cannot be had."""
        return draws

    def flattened(self, draws: Draws) -> tuple[Array, Array]:
        """The column weights in standardized coordinates and the hyperparameters, a row a draw."""
        problem = self.problem
        coefficients = draws.coefficients.reshape(-1, problem.structure.size)
        beta = problem.to_standardized(coefficients.T).T
        hyper = draws.hyper.reshape(len(beta), draws.hyper.shape[-1])
        return problem.structure.column_weights(beta), hyper


class StandIn(Sampled[AnyProblem], ABC):
    """A problem whose likelihood is close to the exact one, and much cheaper."""

    is_exact = False

    def exact_draws(self, draws: Draws, show_progress: bool) -> Draws | None:
        with progress.task("Weighting the draws", show_progress), blas_threads():
            return corrected(draws, self.log_weights(*self.flattened(draws)))

    @abstractmethod
    def log_weights(self, column_weights: Array, hyper: Array) -> Array | None:
        """The exact log likelihood less the stand-in's, or None if that cannot be found precisely.

        Each argument has a row for each draw.
        """
