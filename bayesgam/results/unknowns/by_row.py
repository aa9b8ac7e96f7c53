"""Any answer about single rows, with their unknown covariates drawn.

The question is put to the rows' nodes as if those were new rows, and each draw takes the answer at
the node that it chose. So no question needs to know of unknown values.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesgam.errors import collected_warnings
from bayesgam.fitted.fitted import Fitted
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import Interval, Quantity
from bayesgam.results.evaluation.request import Request
from bayesgam.results.unknowns.gaps import Gaps, gaps_in
from bayesgam.state import Array
from bayesgam.tables.chunks import spans

Ask: TypeAlias = Callable[[Fitted, Any, Any], Answer]  # of a fit, new rows, and their weights

_BLOCK = 2_000_000  # values of draws in memory at once


def over_gaps(
    ask: Ask, new: Any, request: Request, weights: Any = None
) -> Callable[[Fitted], Answer]:
    """The question `ask(fitted, new, weights)`, integrated over what those rows leave unknown."""
    return lambda fitted: _answer(fitted, partial(ask, fitted), new, request, weights)


def _answer(
    fitted: Fitted, ask: Callable[[Any, Any], Answer], new: Any, request: Request, weights: Any
) -> Answer:
    if (gaps := gaps_in(fitted, new, request)) is None:
        return ask(new, weights)
    plain = ask(None if new is None else gaps.source, weights)  # which gives all the warnings
    gaps = replace(gaps, width=max(plain.quantity.size // len(gaps.runs), 1))
    rows = np.flatnonzero(gaps.runs >= 0)
    nodes, owners = gaps.nodes_of(rows)
    source = gaps.source.take(rows[owners])
    known = source.table(filter(source.__contains__, gaps.drawn.rule.nodes.values))
    with collected_warnings():
        at_nodes = ask(
            source.with_columns(gaps.columns_at(known, nodes)),
            np.asarray(weights)[rows[owners]] if np.ndim(weights) else weights,
        )
    mixture = _Mixture(gaps, plain, at_nodes, rows[owners], nodes)
    centre = mixture.centre if plain.quantity.centre else None
    same = {each.name: getattr(plain, each.name) for each in fields(Answer)}
    same["quantity"] = Quantity(plain.quantity.size, mixture.draws, centre)
    is_complete = np.repeat(gaps.runs < 0, len(plain.index) // len(gaps.runs))
    return _PartlyDrawn(**same, plain=plain, is_complete=is_complete)


@dataclass(frozen=True, kw_only=True)
class _PartlyDrawn(Answer):
    """Its complete rows keep the exact limits that a mode gives them."""

    plain: Answer
    is_complete: Array

    def table(self, interval: Interval) -> pd.DataFrame:
        table = super().table(interval)
        if self.plain.quantity.sd and not interval.simultaneous and self.is_complete.any():
            is_complete = np.resize(self.is_complete, len(table))
            table.loc[is_complete] = self.plain.table(interval).loc[is_complete].to_numpy()
        return table


class _Mixture:
    """For each value of the `plain` answer, the values of `at_nodes` that stand for it."""

    def __init__(
        self, gaps: Gaps, plain: Answer, at_nodes: Answer, rows: Array, nodes: Array
    ) -> None:
        self.gaps, self.plain, self.at_nodes = gaps, plain.quantity, at_nodes.quantity
        width, per_row = max(len(plain.value_labels), 1), len(plain.index) // len(gaps.runs)
        owners, within = np.divmod(np.flatnonzero(at_nodes.present), per_row)
        places = (np.cumsum(plain.present) - 1)[rows[owners] * per_row + within]
        self.targets = (places[:, None] * width + np.arange(width)).ravel()
        self.nodes = np.repeat(nodes[owners], width)
        self.runs = np.repeat(gaps.runs[rows[owners]], width)
        self.count = len(plain.belief.hyper)

    def _blocks(self, wanted: slice, draws: int) -> list[tuple[slice, Array]]:
        """Slices of `at_nodes`, and which values in each belong to the `wanted` ones."""
        is_wanted = (self.targets >= wanted.start) & (self.targets < wanted.stop)
        return [
            (block, np.flatnonzero(is_wanted[block]))
            for block in spans(len(self.targets), _BLOCK // draws)
            if is_wanted[block].any()
        ]

    @np.errstate(all="ignore")
    def draws(self, wanted: slice) -> Array:
        found = np.array(self.plain.link.inverse(self.plain.draws(wanted)))
        for block, places in self._blocks(wanted, self.count):
            nodes, runs, targets = (v[block][places] for v in (self.nodes, self.runs, self.targets))
            which, draws = np.nonzero(self.gaps.drawn.choices[runs] == nodes[:, None])
            values = self.at_nodes.draws(block)[places[which], draws]
            found[targets[which] - wanted.start, draws] = self.at_nodes.link.inverse(values)
        return found

    @np.errstate(all="ignore")
    def centre(self, wanted: slice) -> Array:
        assert self.plain.centre is not None and self.at_nodes.centre is not None
        found = np.array(self.plain.link.inverse(self.plain.centre(wanted)))
        found[
            self.targets[(self.targets >= wanted.start) & (self.targets < wanted.stop)]
            - wanted.start
        ] = 0
        for block, places in self._blocks(wanted, self.count):
            values = self.at_nodes.link.inverse(self.at_nodes.centre(block)[places])
            shares = self.gaps.drawn.central_shares[self.nodes[block][places]]
            np.add.at(
                found,
                self.targets[block][places] - wanted.start,
                np.where(shares > 0, shares * values, 0),
            )
        return found
