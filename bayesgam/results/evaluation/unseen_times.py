"""A latent series at times that the fit never saw, under a belief about its parameters."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from scipy import sparse

from bayesgam.fitted.belief import Belief
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.terms.unseen import NewTimes

_CACHES: weakref.WeakKeyDictionary[Belief, dict[Placed, dict[str, Callable[..., Array]]]]
_CACHES = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class UnseenTimes:
    """A term's `NewTimes`, with the term's places among a model's parameters."""

    placed: Placed
    times: NewTimes

    @property
    def rows(self) -> Array:
        return self.times.rows

    def block(self, hyper: Array) -> sparse.csr_array:
        """The term's columns in those rows, at one value of the hyperparameters."""
        return self.times.block(hyper[self.placed.hyper])

    def variance(self, hyper: Array) -> Array:
        """The variance that the coefficients leave in each of those rows."""
        return self.times.variance(hyper[self.placed.hyper])

    def draws(self, belief: Belief) -> Array:
        """The series in the new times' rows by draws, each under that draw's hyperparameters."""
        placed = self.placed
        return self.times.draws(
            parameters=belief.hyper[:, placed.hyper],
            coefficients=lambda used: belief.column_weights[placed.places[used]],
            generator=partial(belief.stream.generator, placed.label),
            cache=_CACHES.setdefault(belief, {}).setdefault(placed, {}),
        )
