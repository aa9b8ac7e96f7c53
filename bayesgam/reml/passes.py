"""Fit many rows in a few passes over them.

A pass makes a working model about the current coefficients. The optimum of that model gives a step,
which is halved until the rows confirm its gain. The passes end when the step is negligible.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from bayesgam.problem.problem import Problem
from bayesgam.problem.working_model import WorkingModel
from bayesgam.progress import counted
from bayesgam.reml.criteria import Criterion, Evaluation
from bayesgam.reml.newton import Point, Search
from bayesgam.state import Array

TOLERANCE = 0.01  # of a step's squared length, in posterior standard deviations

CriterionOf: TypeAlias = Callable[[Problem], Criterion]
Model = TypeVar("Model", bound=WorkingModel)


@dataclass(frozen=True)
class Step(Generic[Model]):
    """The move from where a working model was made to its optimum, which is `point`."""

    model: Model
    search: Search
    point: Point
    squared_length: float  # in posterior standard deviations
    is_negligible: bool


@dataclass(frozen=True)
class Settled(Generic[Model]):
    """Where the passes ended."""

    model: Model  # the latest working model
    step: Step[Model] | None  # that of the latest model that had an optimum, if any had
    converged: bool


class Passes(ABC, Generic[Model]):
    """The loop over passes. A subclass says what is particular to one kind of working model."""

    fewest_passes = 1
    most_passes: int

    def __init__(self, problem: Problem, criterion_of: CriterionOf) -> None:
        self.problem = problem
        self.criterion_of = criterion_of

    def settle(self) -> Settled[Model]:
        """Make working models in turn, until one has its optimum where it was made."""
        model, near = self.start()
        latest = None
        for number in counted(range(1, self.most_passes + 1), "pass"):
            if (step := self.step_from(model, near)) is None:
                break
            latest, near = step, step.point.at
            if step.is_negligible and number >= self.fewest_passes:
                return Settled(model, step, converged=True)
            trials = (self.try_share(step, share) for share in self.shares(step))
            if (accepted := next(filter(None, trials), None)) is None:
                break
            model = accepted
        return Settled(model, latest, converged=False)

    @abstractmethod
    def optimize(self) -> tuple[Search, Point]:
        """The criterion's minimum. The exact search takes over where passes do not reach it."""

    @abstractmethod
    def start(self) -> tuple[Model, Evaluation]:
        """The first working model, and the rough fit at which it was made."""

    @abstractmethod
    def step_from(self, model: Model, near: Evaluation) -> Step[Model] | None:
        """The step to a model's optimum, or None if it has none. `near` is the previous optimum."""

    @abstractmethod
    def shares(self, step: Step[Model]) -> Array:
        """The shares of a step that are tried, from the largest down."""

    @abstractmethod
    def try_share(self, step: Step[Model], share: float) -> Model | None:
        """The working model after this share of a step, or None if it gains too little."""
