"""The expected and the simulated totals of the responses in bins of rows."""

from dataclasses import replace

import numpy as np

from bayesgam.errors import warn
from bayesgam.families.base import Family
from bayesgam.families.links import Link
from bayesgam.families.observed import Observations, Values
from bayesgam.observations.targets import mean_of
from bayesgam.results.compare.scores import BLOCK, HeldOutRows
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.state import Array
from bayesgam.tables.chunks import slices, spans
from bayesgam.tables.table import Table

# Over many rows the draws are thinned, to about so many simulated responses in all.
_MOST_VALUES = 20_000_000
_FEWEST_DRAWS = 500
_MOST_LOG_SD = 3.0  # of a row's mean, above which a few of its draws would swamp its bin


def central_means(evaluator: Evaluator, table: Table) -> Array:
    """Each row's mean response at the centre of the belief."""
    structure = evaluator.fitted.structure
    means = [
        mean_of(structure.family, HeldOutRows(evaluator, table.take(rows)).at_centre())[0]
        for rows in slices(len(table), structure.dense_size)
    ]
    return np.concatenate(means)


def simulated_totals(evaluator: Evaluator, table: Table, numbers: Array) -> tuple[Array, Array]:
    """Each bin's expected total as a mean over the draws, and its simulated totals by draws."""
    belief, family = evaluator.belief, evaluator.fitted.structure.family
    count = len(belief.hyper)
    thin = max(1, min(len(table) * count // _MOST_VALUES, count // _FEWEST_DRAWS))
    draws = np.arange(0, count, thin)
    means, totals = np.zeros(numbers.max() + 1), np.zeros((numbers.max() + 1, len(draws)))
    is_unknown = np.zeros(len(table), dtype=bool)
    for rows in spans(len(table), BLOCK // len(draws)):
        some = HeldOutRows(evaluator, table.take(rows))
        at, is_unknown[rows] = _bounded_draws(some, draws)
        generator = belief.stream.generator("bins", rows.start)
        expected = family.expectation(at)
        np.add.at(means, numbers[rows], some.data.mass * expected.mean(axis=0))
        responses = _mean_responses(family, some.data, at, generator)
        np.add.at(totals, numbers[rows], (some.data.mass * responses).T)
    if is_unknown.any():
        warn(
            f"The fit knows next to nothing of the mean in {table.name_rows(is_unknown)}, as for a "
            "level without events. Those rows are simulated at their estimates, so the ranges of "
            "their bins are too narrow. Shrink such a factor, as (1 | f) does."
        )
    return means, totals


@np.errstate(over="ignore")
def _bounded_draws(rows: HeldOutRows, draws: Array) -> tuple[Values, Array]:
    """The parameters as draws by rows, and the rows that keep their estimates in place of those."""
    at = rows.at_draws(draws)
    is_unknown = (at["eta"].std(axis=0) > _MOST_LOG_SD) & (rows.family.transform == Link("log"))
    if is_unknown.any():
        centre = rows.at_centre()
        at = {**at, **{key: np.where(is_unknown, centre[key], at[key]) for key in ("eta", "mu")}}
    return at, is_unknown


def _mean_responses(
    family: Family, data: Observations, at: Values, generator: np.random.Generator
) -> Array:
    """New responses as draws by rows. Where a weight repeats a row, the mean of its copies.

    Copies of a Poisson, binomial or Tweedie row add up to one row of a greater size. In any other
    family, one response is drawn and its noise is scaled to the variance of that mean.
    """
    if not family.repeats_rows or (data.weights == 1).all():
        return family.random(generator, data, at)
    adds_up = np.full(len(data), family.exponential or family.new_weights_are_sizes)
    if family.has_trials:
        adds_up &= family.exponential & (data.mass % 1 == 0)
    one_copy = replace(
        data, weights=np.ones(len(data)), size=np.where(adds_up, data.mass, data.size)
    )
    responses, means = family.random(generator, one_copy, at), family.expectation(at)
    return np.where(adds_up, responses, means + (responses - means) / np.sqrt(data.weights))
