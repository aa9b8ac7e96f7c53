"""The scores of held-out rows whose covariates may be unknown."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgam.families.observed import Values
from bayesgam.fitted.completion import Completion
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.targets import parameters_target
from bayesgam.results.compare.scores import HeldOutRows, log_mean
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.kinds import answerer_of
from bayesgam.results.unknowns.drawn_values import DrawnValues
from bayesgam.results.unknowns.likelihood import log_likelihoods
from bayesgam.state import Array
from bayesgam.tables.chunks import spans
from bayesgam.unknowns.parts import Part

_DRAWS = 500
_ROWS_AT_ONCE = 20


def held_out_scores(trained: Fitted, held_out: Completion, seed: int) -> pd.DataFrame:
    """`held_out` has the rows and the trained fits. Only what was recorded predicts a response."""
    name, integrals = held_out.response, held_out.integrals
    part = integrals.parts[name]
    scores = answerer_of(trained).held_out_scores(part.table, seed)
    if not len(rows := np.flatnonzero(integrals.open_rows(name))):
        return scores
    # Only the covariates' models, and their measurements, may say what the values are.
    evidence = [key for key in integrals.parts if key not in held_out.outcomes]
    alone = replace(held_out, fits={key: held_out.fits[key] for key in [*evidence, name]})
    draws = np.linspace(0, len(trained.belief().hyper) - 1, _DRAWS).astype(int)
    probes = {key: each.take(draws) for key, each in alone.draws(seed=seed).items()}
    found = {"log_score": log_mean(log_likelihoods(alone, probes))[rows]}

    request = Request(new_groups="sample", seed=seed)
    drawn = DrawnValues.of(alone, integrals.only(evidence), request, 0.0)
    target = parameters_target(trained.structure.parameters)
    evaluator = Evaluator.of(trained, target, Estimand(request=request))
    if part.structure.observation_model.is_one_number or part.structure.family.categorical:
        others = [
            _other_scores(
                evaluator, part, rows[some], drawn, draws, np.random.default_rng([seed, some.start])
            )
            for some in spans(len(rows), _ROWS_AT_ONCE)
        ]
        found |= {key: np.concatenate([each[key] for each in others]) for key in others[0]}
    for column, key in enumerate(scores.columns):
        scores.iloc[rows, column] = found.get(key, np.nan)
    return scores


class _AtDrawnValues(HeldOutRows):
    """Rows whose mean is that over their draws, since their covariates have no one estimate."""

    def error(self, y: Array, mean: Callable[[Values], Array], at: Values) -> Array:
        return y - mean(at).mean(axis=0)


def _other_scores(
    evaluator: Evaluator,
    part: Part,
    rows: Array,
    drawn: DrawnValues,
    draws: Array,
    generator: np.random.Generator,
) -> dict[str, Array]:
    nodes = drawn.rule.nodes
    chosen = drawn.choices[np.searchsorted(nodes.runs.labels, part.units[rows])][:, draws]
    pairs = np.arange(len(rows))[:, None] * len(nodes) + chosen
    distinct, places = np.unique(pairs, return_inverse=True)
    owners, used = np.divmod(distinct, len(nodes))
    table = part.table_at(rows[owners], nodes.take(used).values)
    places = places.reshape(chosen.shape).T
    at = {
        name: np.take_along_axis(values, places, axis=1)
        if np.shape(values)[1:] == distinct.shape
        else values
        for name, values in HeldOutRows(evaluator, table).at_draws(draws).items()
    }
    return _AtDrawnValues(evaluator, part.table.take(rows)).other_scores(at, generator)
