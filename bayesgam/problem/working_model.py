"""A working model: the log likelihood of many rows, to second order about some coefficients.

One pass over the rows makes it. Fitting or sampling it then costs nothing that grows with the rows.
"""

from functools import cached_property

from bayesgam.problem.problem import Problem
from bayesgam.problem.rows import Rows
from bayesgam.state import Array


class WorkingModel(Problem):
    """A problem that stands in for an `original` one near the coefficients `beta`."""

    def __init__(self, original: Problem, source: Rows, beta: Array) -> None:
        super().__init__(original.in_memory, source)
        self.original = original
        self.beta = beta

    @property
    def all_rows(self) -> Rows:
        return self.original.all_rows

    @cached_property
    def separated(self) -> list[str]:
        return self.original.separated
