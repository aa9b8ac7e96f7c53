"""A linear predictor as a sum of parts, one for each term, which no choice of coding can move.

The columns of `year:arm` are nearly those of `arm` times 2010, so the two terms have huge effects
that cancel. An interaction therefore hands to its main effects all that those can express in the
training rows. It keeps the rest, which depends on no origin and on no reference level.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesgam.errors import ModelError, listing
from bayesgam.fitted.fitted import Fitted, once_per_fit
from bayesgam.fitted.remembered import remembered
from bayesgam.predictors.centring import Centring, centring_of, main_effects
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.request import Estimand
from bayesgam.results.evaluation.term_sums import Linear, sum_of
from bayesgam.state import Array
from bayesgam.tables.table import Table


@dataclass(frozen=True)
class Part:
    """A term's part of a predictor: the columns of its `sources`, times `mixing`, times β."""

    placed: Placed
    sources: tuple[Placed, ...]  # the term, and the main effects to which it hands something
    mixing: sparse.csr_array | None = None  # all coefficients by all, unless it has only its own

    def linear(self, evaluator: Evaluator, frame: Table) -> Linear:
        """The part at the rows of a frame, before it is centred."""
        structure, new_groups = evaluator.fitted.structure, evaluator.request.new_groups
        linear = sum_of(structure, self.sources, frame, 0.0, new_groups)
        if self.mixing is None:
            return linear
        return replace(linear, matrix=linear.matrix.postmultiplied(self.mixing, None))

    def average(self, centring: Centring, column_weights: Array) -> Array:
        """The part's mean over the training rows, for each column of `column_weights`."""
        places = np.concatenate([source.places for source in self.sources])
        means = np.concatenate([centring.means[source.label][:-1] for source in self.sources])
        weights = (
            column_weights[places] if self.mixing is None else self.mixing[places] @ column_weights
        )
        return means @ weights + centring.means[self.placed.label][-1]


def sum_evaluator(fitted: Fitted, asked: Estimand, method: str) -> Evaluator:
    """The evaluator of a linear predictor, which `method` needs to be a sum of terms."""
    structure = fitted.structure
    if asked.parameter is not None:
        structure.predictor_of(asked.parameter)  # which refuses a parameter without a formula
    target = fitted.observation_model.target("link", asked.parameter)
    if target.function:
        names = [title for name, title in structure.titles.items() if name != "mu"]
        raise ModelError(
            f"A non-linear mean is no sum of terms, which {method} needs. Choose one of "
            f"{listing(names)} with parameter=."
        )
    return Evaluator.of(fitted, target, asked)


def effect_terms(fitted: Fitted) -> list[Placed]:
    """All terms but those of a Cox model's baseline."""
    baseline = fitted.observation_model.baseline
    return [placed for placed in fitted.structure.placed if placed.label not in baseline]


@remembered("centring")
@once_per_fit
def training_centring(fitted: Fitted) -> Centring:
    """The averages over the training rows, which count as their weights and trials do."""
    return centring_of(effect_terms(fitted), fitted.used_frame, fitted.data.mass)


def parts_of(evaluator: Evaluator, slopes: Mapping[str, Array]) -> list[Part]:
    """A part for each of the evaluator's terms, in their order.

    An interaction that has lost a main effect to `exclude` keeps all that is its own.
    """
    size, terms = evaluator.fitted.structure.size, evaluator.terms
    every = effect_terms(evaluator.fitted)
    gained: dict[Placed, sparse.csr_array] = {}  # by main effects, as all coefficients by all
    parts = {}
    for placed in sorted(terms, key=lambda placed: -len(placed.term.variables)):
        mains = main_effects(placed, every)
        if not set(mains) <= set(terms):
            mains = []
        if not mains and placed not in gained:
            parts[placed] = Part(placed, (placed,))
            continue
        own = _selection([placed], size)
        mixing = own.T @ own
        if placed in gained:
            mixing = mixing + gained[placed]
        if mains:
            handed = _selection(mains, size).T @ sparse.csr_array(slopes[placed.label]) @ own
            handed = handed @ mixing
            mixing = mixing - handed
            for main in mains:
                rows = _selection([main], size)
                share = rows.T @ rows @ handed
                gained[main] = gained[main] + share if main in gained else share
        parts[placed] = Part(placed, (placed, *mains), sparse.csr_array(mixing))
    return [parts[placed] for placed in terms]


def _selection(terms: Sequence[Placed], size: int) -> sparse.csr_array:
    """The matrix that picks these terms' coefficients from all."""
    return sparse.eye_array(size, format="csr")[np.concatenate([p.places for p in terms])]
