"""Where a fit's random numbers come from."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.errors import ModelError


def check_seed(seed: Any) -> None:
    """Refuse what cannot start a stream of random numbers, together with a row's number."""
    try:
        np.random.SeedSequence([seed, 0])
    except (TypeError, ValueError) as error:
        raise ModelError(f"seed must be a whole number of 0 or more, not {seed!r}.") from error


@dataclass(frozen=True)
class Stream:
    """Random numbers that depend on the user's seed, on a fit's `mark`, and on what they are for.

    So the answers of one fit agree with each other, and those of two posteriors are independent.
    All modes have one mark, and differ in the order of their draws instead: see `Belief.order`.
    """

    seed: Any = 0
    mark: int = 0
    joint_mark: int | None = None  # which the tied responses of a joint model have in common

    @property
    def joint(self) -> "Stream":
        """The stream of what tied responses must draw alike: coefficients, and tied groups."""
        return self if self.joint_mark is None else Stream(self.seed, self.joint_mark)

    def generator(self, purpose: str = "", *numbers: int) -> np.random.Generator:
        """`numbers` tell apart the uses that have one purpose, such as blocks of rows."""
        check_seed(self.seed)
        words = [self.mark, zlib.crc32(purpose.encode()), len(numbers), *numbers]
        return np.random.default_rng([self.seed, *words])
