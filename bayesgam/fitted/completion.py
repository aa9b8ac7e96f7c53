"""What a response's fit keeps of a model with unknown covariates, so as to draw their values."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayesgam.fitted.belief import Belief
from bayesgam.state import Array, frozen
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table
from bayesgam.unknowns.integrals import Integrals
from bayesgam.unknowns.parts import Part, Probes
from bayesgam.unknowns.reading import Recording
from bayesgam.unknowns.records import Record

_PROBES = 12


class ResponseFit(Protocol):
    """What is needed here of a `Fitted`."""

    @property
    def structure(self) -> Structure: ...

    @property
    def table(self) -> Table: ...

    @property
    def used(self) -> Array: ...

    def belief(self, unconditional: bool = False, seed: Any = 0) -> Belief: ...


@frozen("completion")
class Completion:
    """All the responses that were fitted together, and what was recorded of their covariates.

    A unit is a row of the data. Where a value is unknown, each fit's table has one draw of it.
    """

    response: str  # whose it is
    fits: dict[str, ResponseFit]  # the covariates' models first, each after those that it reads
    recordings: tuple[Recording, ...]
    records: tuple[Record, ...]
    units: dict[str, Array]  # by response, that of each row of its table
    index: pd.Index  # the label of each unit
    places: Array  # and its place in the data

    @cached_property
    def integrals(self) -> Integrals:
        parts = {
            name: Part(fit.structure, fit.table.where(fit.used), self.units[name][fit.used])
            for name, fit in self.fits.items()
        }
        return Integrals(self.records, parts)

    @property
    def covariates(self) -> list[str]:
        return [record.name for record in self.records]

    @property
    def outcomes(self) -> dict[str, Part]:
        """The responses that are neither a covariate nor its repeated measurements."""
        others = [name for each in self.recordings for name in (each.name, each.repeats_name)]
        return {name: part for name, part in self.integrals.parts.items() if name not in others}

    @cached_property
    def kept(self) -> dict[object, Any]:
        """Costly results that follow from it, for those who compute them."""
        return {}

    def draws(self, unconditional: bool = False, seed: Any = 0) -> dict[str, Probes]:
        """Each response's parameters at all draws."""
        found = {}
        for name, fit in self.fits.items():
            belief, first = fit.belief(unconditional, seed), fit.structure.first_scalar
            found[name] = Probes(belief.column_weights, belief.hyper.T[first:])
        return found

    @cached_property
    def probes(self) -> dict[str, Probes]:
        """The centre of the belief, and a few of its draws."""
        found = {}
        for name, draws in self.draws().items():
            belief, first = self.fits[name].belief(), self.fits[name].structure.first_scalar
            some = draws.take(np.linspace(0, len(belief.hyper) - 1, _PROBES).astype(int))
            found[name] = Probes(
                np.column_stack([belief.centre, some.column_weights]),
                np.column_stack([belief.hyper_centre[first:], some.theta]),
            )
        return found

    @property
    def centre(self) -> dict[str, Probes]:
        return {name: each.take(slice(1)) for name, each in self.probes.items()}
