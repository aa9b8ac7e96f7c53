"""Sums over the training rows, which a fit keeps when it is saved without those."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from bayesgam.fitted.fitted import Fitted
from bayesgam.predictors.placed import Placed

T = TypeVar("T")


@dataclass(frozen=True)
class Remembered(Generic[T]):
    """A function of a fit, and perhaps of a term, whose result a fit without rows looks up.

    `name` is part of the file format. The result must be one that a file can hold, and must have no
    value of a single row. `saving/without_rows.py` lists the functions that are saved.
    """

    name: str
    compute: Callable[..., T]

    def key(self, *terms: Placed) -> str:
        return " ".join([self.name, *(f"{p.predictor} {p.label}" for p in terms)])

    def __call__(self, fitted: Fitted, *terms: Placed) -> T:
        return fitted.recall(self.key(*terms), lambda: self.compute(fitted, *terms))


def remembered(name: str) -> Callable[[Callable[..., T]], Remembered[T]]:
    """Decorate a function as `Remembered`, under a lasting name."""
    return lambda compute: Remembered(name, compute)
