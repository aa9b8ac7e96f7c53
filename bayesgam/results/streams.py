"""Where a fit's random numbers come from."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesgam.assembly.fingerprint import fingerprint
from bayesgam.assembly.structure import Structure
from bayesgam.errors import ModelError
from bayesgam.reml.estimate import Estimate
from bayesgam.sampling.draws import Draws
from bayesgam.tables.table import Table


def check_seed(seed: Any) -> None:
    """Refuse what cannot start a stream of random numbers, together with a row's number."""
    try:
        np.random.SeedSequence([seed, 0])
    except (TypeError, ValueError) as error:
        raise ModelError(f"seed must be a whole number of 0 or more, not {seed!r}.") from error


@dataclass(frozen=True, eq=False)
class Identity:
    """What tells one fit from another. Most answers never need it, so it is found late."""

    structure: Structure
    table: Table
    outcome: Estimate | Draws

    @cached_property
    def number(self) -> int:
        if isinstance(self.outcome, Draws):  # two Predictors may differ in nothing else
            return zlib.crc32(self.outcome.coefficients[0, :4].astype(np.float32).tobytes())
        return fingerprint(self.structure, self.table)


@dataclass(frozen=True)
class Stream:
    """Random numbers that depend on the fit, the user's seed, and what they are for.

    So the answers of one fit agree with each other, and those of two fits are independent.
    """

    identity: Identity
    seed: Any = 0

    def generator(self, purpose: str, *numbers: int) -> np.random.Generator:
        """`numbers` tell apart the uses that have one purpose, such as blocks of rows."""
        check_seed(self.seed)
        words = [self.identity.number, zlib.crc32(purpose.encode()), len(numbers), *numbers]
        return np.random.default_rng([*words, self.seed])

    def common_generator(self, purpose: str = "") -> np.random.Generator:
        """One that depends on the seed alone, for draws that `generator` then shuffles."""
        check_seed(self.seed)
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])
