"""Choose the terms for a response, from the features of a table's usable columns."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesgam.assembly.build import assemble
from bayesgam.assembly.missing_effects import with_missing_effects
from bayesgam.assembly.plan import MOST_ROWS_IN_MEMORY, ROWS_PER_COEFFICIENT
from bayesgam.families import read_family
from bayesgam.formula.specs import read_formula
from bayesgam.formula.syntax import label
from bayesgam.models.single import SingleModel
from bayesgam.reml.estimate import estimate
from bayesgam.reml.methods import Method
from bayesgam.search.blocks import Blocks
from bayesgam.search.candidates import Candidate
from bayesgam.search.evidence import Trial
from bayesgam.search.features import Feature, features_of
from bayesgam.search.rounds import Search
from bayesgam.search.working import Working
from bayesgam.state import Array
from bayesgam.tables.columns import Column
from bayesgam.tables.table import Source, Table

_MOST_COEFFICIENTS = 2_000
_FEWEST_ALLOWED = 500
_WORK = 1e10  # rows times coefficients squared, which each step of a family's IRLS may cost
_PLAIN_GAIN = 5.0  # the log Bayes factor from which an indicator needs no shrinking
_FEWEST_OTHERS = 5  # rows of a level, that lack its commonest response


@dataclass(frozen=True)
class Choice:
    terms: list[str]
    columns: set[str]  # that those terms read


def choose_terms(
    null: SingleModel, columns: Mapping[str, Column], rows: Array, most_pairs: int, size: int
) -> Choice:
    """The terms that the search finds for a `null` model, which has only an intercept and offsets.

    That model has these `rows` of the columns, and the final one will have `size` rows.
    """
    features = [f.at(rows) for name, column in columns.items() for f in features_of(name, column)]
    features = [feature for feature in features if feature.distinct > 2 - feature.is_levels]
    if not features:
        return Choice([], set())
    blocks = Blocks(_without_gaps(columns, features).take(rows))
    workings = list(_workings(null))
    budget = _budget(workings[0], size)
    found = [Search(features, blocks, each, budget, most_pairs).run() for each in workings]
    chosen = _united(found, 2 * budget // len(found), most_pairs) if found[1:] else found[0]

    def order(term: Trial) -> list[int]:
        own = term.block.candidate.features
        return [len(own), *map(features.index, own)]

    terms = sorted(chosen, key=order)
    used = {feature.column for term in terms for feature in term.block.candidate.features}
    return Choice([_written(term, null.problem.data.y) for term in terms], used)


def _united(found: Sequence[list[Trial]], budget: int, most_pairs: int) -> list[Trial]:
    """Categories share one formula, which gets the terms that did most for any of them."""
    chosen: dict[Hashable, Trial] = {}
    room, pairs = budget, most_pairs
    every = [term for terms in found for term in terms]
    for term in sorted(every, key=lambda term: (term.block.candidate.is_pair, -term.gain)):
        candidate = term.block.candidate
        if candidate.key not in chosen and term.block.size <= room and candidate.is_pair <= pairs:
            chosen[candidate.key] = term
            room, pairs = room - term.block.size, pairs - candidate.is_pair
    return list(chosen.values())


def _without_gaps(columns: Mapping[str, Column], features: Sequence[Feature]) -> Table:
    """The columns as `missing="effect"` will fill them, with the marks of their gaps."""
    specs = [read_formula(Candidate.alone(feature).text) for feature in features]
    effects = with_missing_effects(specs, Source(dict(columns)), {}, ())
    return effects.source.table([*effects.fills, *map(label, effects.added)])


def _workings(null: SingleModel) -> Iterator[Working]:
    """The model's rows or, for categories without an order, those of each against the rest."""
    family, data = null.assembly.structure.family, null.problem.data
    models = [null]
    if family.categorical and not family.ordered_categories:
        binary = read_family("binomial")
        tables = ({"y": 1.0 * (data.y == k), "w": data.mass} for k in np.unique(data.y))
        models = [SingleModel(assemble("y ~ 1", each, binary, weights="w")) for each in tables]
    for model in models:
        problem = model.problem
        found = estimate(problem, Method("REML"))
        theta = found.hyper[problem.structure.first_scalar :]
        yield Working(problem.rows, problem.to_standardized(found.coefficients), theta)


def _budget(working: Working, size: int) -> int:
    """How many coefficients a fit to this many rows can have, and still take only seconds."""
    most: float = _MOST_COEFFICIENTS if working.is_exact else np.sqrt(_WORK / size)
    if size > MOST_ROWS_IN_MEMORY:  # where only a smaller model is read in chunks
        most = min(most, size / ROWS_PER_COEFFICIENT)
    return int(np.clip(most, _FEWEST_ALLOWED, _MOST_COEFFICIENTS))


def _written(term: Trial, y: Array) -> str:
    """The term's text. An indicator is an ordinary term where the data plainly determine it."""
    candidate = term.block.candidate
    feature = candidate.features[0]
    if not (candidate.is_alone and feature.is_indicator) or term.gain < _PLAIN_GAIN:
        return candidate.text
    for level in np.unique(feature.values):
        counts = np.unique(y[feature.values == level], return_counts=True)[1]
        if counts.sum() - counts.max() < _FEWEST_OTHERS:
            return candidate.text
    return f"clamp({feature.text})" if feature.interacts else feature.text
