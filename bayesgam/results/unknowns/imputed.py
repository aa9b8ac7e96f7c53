"""The unknown values of a covariate in the training rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam.errors import ModelError, suggest
from bayesgam.fitted.completion import Completion
from bayesgam.fitted.joint import JointFitted
from bayesgam.results.evaluation.answer import Answer, with_labels
from bayesgam.results.evaluation.bands import Quantity
from bayesgam.results.evaluation.request import Request
from bayesgam.results.unknowns.drawn_values import DrawnValues, fineness
from bayesgam.state import Array
from bayesgam.tables.columns import as_factor
from bayesgam.unknowns.integrals import Nodes
from bayesgam.unknowns.records import Record, with_numbers

_QUANTILES = 4000
_CHEAPER = 3  # times than all draws, is a table


class Imputed:
    """One covariate's unknown values, in the order of the data's rows."""

    def __init__(self, joint: JointFitted, name: Any, request: Request) -> None:
        names = [
            key
            for key, each in joint.responses.items()
            if each.completion and key in each.completion.covariates
        ]
        if not names:
            raise ModelError(
                "No covariate has a model of its unknown values, as 'x | mi() ~ z' is."
            )
        if not isinstance(name, str) or name not in names:
            raise ModelError(f"The model has no unknown covariate {name!r}. {suggest(name, names)}")
        self.name, self.fitted, self.request = name, joint.responses[name], request
        assert self.fitted.completion is not None
        self.completion: Completion = self.fitted.completion
        self.record: Record = self.completion.records[self.completion.covariates.index(name)]
        units = np.flatnonzero(self.record.is_unknown)
        self.units = units[np.argsort(self.completion.places[units], kind="stable")]
        self.belief = request.belief(self.fitted)

    def _drawn(self, fineness: float) -> DrawnValues:
        return DrawnValues.of(self.completion, self.completion.integrals, self.request, fineness)

    @property
    def _runs(self) -> Array:
        return np.cumsum(self.completion.integrals.is_open)[self.units] - 1

    @property
    def level_names(self) -> tuple[str, ...]:
        """None, for a continuous covariate."""
        if (levels := self.record.levels) is None:
            return ()
        column = self.fitted.table[self.name].take(np.zeros(len(levels), dtype=int))
        return tuple(as_factor(with_numbers(column, levels)).display())

    def _answer(self, label: str, quantity: Quantity, labels: tuple[str, ...] = ()) -> Answer:
        index, present = self.completion.index[self.units], np.ones(len(self.units), dtype=bool)
        return Answer(label, quantity, self.belief, index, present, value_labels=labels)

    def values(self) -> Answer:
        """A factor's are the numbers of its levels, from 0."""

        def draws(rows: slice) -> Array:
            drawn = self._drawn(fineness(len(self.units), is_summed=False))
            found = drawn.rule.nodes.values[self.name][drawn.choices[self._runs[rows]]]
            levels = self.record.levels
            return found if levels is None else np.searchsorted(levels, found).astype(float)

        answer = self._answer(self.name, Quantity(len(self.units), draws))
        return with_labels(answer, self.level_names) if self.level_names else answer

    def summarized(self) -> Answer:
        """The values or, for a factor, each level's probability. Of two, that is the second's.

        Its draws are for a table alone, and do not go with those of the parameters.
        """
        names, levels = self.level_names, self.record.levels
        found = np.empty((0, 0))
        if len(self.units):
            drawn = self._drawn(fineness(len(self.units) // _CHEAPER, is_summed=False))
            nodes, shares = drawn.rule.nodes, drawn.thinned_shares()
            found = (
                self._quantiles(nodes, shares)
                if levels is None
                else self._probabilities(nodes, shares)
            )
        quantity = Quantity(len(found), found.__getitem__)
        if len(names) == 2:
            label = f"probability that {self.name} is {names[-1]}"
            return replace(self._answer(label, quantity), notes={"scope": label})
        return self._answer(f"probability of {self.name}" if names else self.name, quantity, names)

    def _quantiles(self, nodes: Nodes, shares: Array) -> Array:
        """Units by evenly spread quantiles."""
        values = nodes.values[self.name]
        order = np.lexsort([values, nodes.units])
        sums = np.cumsum(np.nan_to_num(shares).mean(axis=0)[order])
        runs, marks = self._runs, (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        first, last = nodes.runs.starts[runs, None], np.cumsum(nodes.runs.sizes)[runs, None] - 1
        before = np.append(0, sums)[first]
        places = np.searchsorted(sums, before + marks * (sums[last] - before))
        return values[order][np.clip(places, first, last)]

    def _probabilities(self, nodes: Nodes, shares: Array) -> Array:
        """Units and then levels, by draws."""
        levels, values = self.record.levels, nodes.values[self.name]
        assert levels is not None
        shown = levels[1:] if len(levels) == 2 else levels
        found = [nodes.runs.sum(shares * (values == level))[:, self._runs].T for level in shown]
        return np.stack(found, axis=1).reshape(-1, len(shares))
