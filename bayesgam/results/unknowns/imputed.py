"""The unknown values of a covariate in the training rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bayesgam.errors import ModelError, suggest
from bayesgam.fitted.completion import Completion
from bayesgam.fitted.joint import JointFitted
from bayesgam.results.evaluation.answer import Answer, with_labels
from bayesgam.results.evaluation.bands import Quantity
from bayesgam.results.evaluation.request import Request
from bayesgam.results.unknowns.drawn_values import ROW_FINENESS, DrawnValues
from bayesgam.state import Array
from bayesgam.tables.columns import as_factor
from bayesgam.unknowns.records import Record, with_numbers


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

    @property
    def _drawn(self) -> DrawnValues:
        return DrawnValues.of(
            self.completion, self.completion.integrals, self.request, ROW_FINENESS
        )

    @property
    def _runs(self) -> Array:
        return np.searchsorted(self._drawn.rule.nodes.runs.labels, self.units)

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
            drawn = self._drawn
            found = drawn.rule.nodes.values[self.name][drawn.choices[self._runs[rows]]]
            levels = self.record.levels
            return found if levels is None else np.searchsorted(levels, found).astype(float)

        answer = self._answer(self.name, Quantity(len(self.units), draws))
        return with_labels(answer, self.level_names) if self.level_names else answer

    def summarized(self) -> Answer:
        """The values or, for a factor, each level's probability. Of two, that is the second's."""
        if (levels := self.record.levels) is None:
            return self.values()
        names = self.level_names
        shown = levels[1:] if len(levels) == 2 else levels
        found = self._probabilities(shown) if len(self.units) else np.empty((0, 0))
        quantity = Quantity(len(found), found.__getitem__)
        if len(shown) == 1:
            label = f"probability that {self.name} is {names[-1]}"
            return replace(self._answer(label, quantity), notes={"scope": label})
        return self._answer(f"probability of {self.name}", quantity, names)

    def _probabilities(self, levels: Array) -> Array:
        """Units and then levels, by draws."""
        drawn = self._drawn
        nodes = drawn.rule.nodes
        of_units = nodes.runs.matrix[self._runs]
        sums = [of_units @ sparse.diags_array(1.0 * (nodes.values[self.name] == k)) for k in levels]
        found = []
        for block in drawn.rule.blocks(drawn.draws):
            shares = drawn.shares(block).T
            found.append(np.stack([each @ shares for each in sums], axis=1))
        return np.concatenate(found, axis=-1).reshape(len(self.units) * len(levels), -1)
