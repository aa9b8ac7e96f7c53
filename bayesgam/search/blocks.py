"""The columns and penalties of candidates, built as `GAM` will build them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesgam.errors import BayesGAMError, collected_warnings
from bayesgam.expressions.variables import train_variables
from bayesgam.formula.specs import read_formula
from bayesgam.formula.syntax import label
from bayesgam.linalg.matrix import dense
from bayesgam.search.candidates import Candidate
from bayesgam.state import Array
from bayesgam.tables.columns import Column
from bayesgam.tables.gaps import gap_name
from bayesgam.tables.table import Table
from bayesgam.terms.base import Term
from bayesgam.terms.builder import Setting, smooth_terms
from bayesgam.terms.grouped import random_effect

# A factor's commonest levels stand for it in the search. The model itself has them all.
_MOST_LEVELS = 300


@dataclass(frozen=True, eq=False)
class Block:
    """A candidate's columns, whose prior precision is Σ λⱼ·diag(penalties[j])."""

    candidate: Candidate
    columns: Array | sparse.csr_array
    penalties: Array

    @property
    def size(self) -> int:
        return self.columns.shape[1]


class Blocks:
    """Builds blocks at the rows of a table, which has no gaps, and has their marks."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._variables: dict[str, Column] = {}

    def build(self, candidate: Candidate) -> Block | None:
        """None means that these rows cannot carry the term."""
        try:
            with collected_warnings():
                columns, penalties = self._term(candidate)
        except BayesGAMError:
            return None
        (feature, *_), name = candidate.features, gap_name(candidate.features[0].column)
        if candidate.is_alone and not feature.is_levels and name in self.table.columns:
            columns = np.column_stack([columns, self.table[name].display()])
            penalties = np.pad(penalties, (0, 1))
            penalties[-1, -1] = 1
        return Block(candidate, columns, penalties)

    def _term(self, candidate: Candidate) -> tuple[Array | sparse.csr_array, Array]:
        spec = read_formula(candidate.text)
        new = {node: node for node in spec.variables if label(node) not in self._variables}
        self._variables |= train_variables(new, self.table)[1].columns
        frame = Table(self._variables, self.table.index)
        terms = smooth_terms(spec.smooths, Setting(frame, {}, {}, False, 1.0, False))
        term, *others = terms or [random_effect(spec.random[0], frame)]
        columns, penalties = term.block(frame), _diagonals(term)
        if others:  # which share their smoothing parameter
            columns = np.hstack([dense(each.block(frame)) for each in terms])
            return columns, np.hstack([*map(_diagonals, terms)])
        if term.is_sparse and term.size > _MOST_LEVELS and candidate.is_alone:
            kept = np.argsort(-columns.sum(axis=0), kind="stable")[:_MOST_LEVELS]
            return columns[:, kept], penalties[:, kept]
        return columns, penalties


def _diagonals(term: Term) -> Array:
    assert term.penalty is not None and term.penalty.diagonals is not None and not term.free
    return term.penalty.diagonals
