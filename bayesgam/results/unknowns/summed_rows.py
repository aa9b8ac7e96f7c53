"""The values of rows that are averaged, with their unknown covariates drawn."""

from collections.abc import Callable, Collection

import numpy as np

from bayesgam.errors import collected_warnings
from bayesgam.results.evaluation.evaluator import RowValues
from bayesgam.results.unknowns.gaps import Gaps
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.tables.columns import Numeric
from bayesgam.tables.table import Table
from bayesgam.unknowns.integrals import Runs

_PLACE = "(place)"  # the column by which a row is traced back to its place among the gaps
_NODES_AT_ONCE = 400


def numbered(table: Table) -> Table:
    return table.with_columns({_PLACE: Numeric(np.arange(float(len(table))))})


def with_drawn_values(
    gaps: Gaps, table: Table, find: Callable[[Table], RowValues], replaced: Collection[str]
) -> RowValues:
    """`find(table)`, for some of the `numbered` rows. No `replaced` column is drawn."""
    plain, column = find(table), table[_PLACE]
    assert isinstance(column, Numeric)
    places, drawn = column.values.astype(int), gaps.drawn

    def of_open_rows(rows: Array, centre: bool) -> Array:
        nodes, owners = gaps.nodes_of(places[rows])
        at_nodes = table.take(rows[owners])
        at_nodes = at_nodes.with_columns(gaps.columns_at(at_nodes, nodes, replaced))
        with collected_warnings():  # far nodes lie beyond the data, and are seldom drawn
            values, runs = find(at_nodes)(slice(0, len(nodes)), centre), Runs(owners)
        if centre:
            return runs.sum(drawn.central_shares[nodes] * values.T).T
        chosen = (
            drawn.choices[gaps.runs[places[rows]]] + (runs.starts - nodes[runs.starts])[:, None]
        )
        return values[chosen, np.arange(chosen.shape[1])]

    def values(rows: slice, centre: bool) -> Array:
        found, every = np.array(plain(rows, centre)), np.arange(len(table))[rows]
        is_open = np.flatnonzero(gaps.runs[places[every]] >= 0)
        step = int(_NODES_AT_ONCE / drawn.rule.nodes.runs.sizes.mean() / found[0, 0].size)
        for some in spans(len(is_open), step):
            found[is_open[some]] = of_open_rows(every[is_open[some]], centre)
        return found

    return values
