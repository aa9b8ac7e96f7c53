"""How well a fit predicts rows that it has not seen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError, warn
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations, Values
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.observations.response.reading import check_support
from bayesgam.observations.targets import parameters_target
from bayesgam.results.evaluation.evaluator import Evaluator
from bayesgam.results.evaluation.request import Estimand, Request
from bayesgam.results.evaluation.term_sums import term_blocks
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import slices, spans
from bayesgam.tables.table import Table

BLOCK = 1_000_000  # draws times rows, in memory at once
# Over many rows the scores' noise averages out, so the draws are thinned to about so many values.
_MOST_VALUES = 10_000_000
_FEWEST_KEPT = 400
_LEAST_SHARE = 0.05  # of the draws that are effective, below which a mean density is refined
_FEWEST_DRAWS = 10  # effective ones, below which it is not to be trusted
_ROUNDS = 14
_CHECKED_ROWS = 200
_MOST_LOSS = 0.35  # of a row's log density, which is ½ log 2 where the fit interpolates


def require_predictable(structure: Structure, table: Table) -> None:
    """Refuse rows that a model cannot score, such as those with a new level of a fixed factor."""
    assert structure.response is not None
    frame = evaluate_all(structure.variables.values(), table)
    check_support(structure.response, structure.family, frame)
    for rows in slices(len(frame), structure.dense_size):
        term_blocks(structure.placed, frame.take(rows), "sample")


class HeldOutRows:
    """Rows that a fit has not seen, with the family's parameters there as draws by rows."""

    def __init__(self, evaluator: Evaluator, table: Table) -> None:
        self.evaluator, self.table, self.belief = evaluator, table, evaluator.belief
        self.structure = structure = evaluator.fitted.structure
        self.model, self.family = structure.observation_model, structure.family
        assert structure.response is not None
        self._frame = frame = evaluate_all(structure.variables.values(), table)
        self.data = structure.response.observations(frame)
        self._sums = {name: evaluator.linear(frame, name) for name in self.model.predictors}

    def at_centre(self) -> Values:
        etas = {name: linear.centre(self.belief)[:, None] for name, linear in self._sums.items()}
        return self._parameters(etas, self.belief.hyper_centre[None], None)

    def at_draws(self, draws: Array) -> Values:
        etas = {}
        for name, linear in self._sums.items():
            offset = np.reshape(linear.offset, (-1, 1))
            etas[name] = linear.matrix.dot(self.belief.column_weights[:, draws]) + offset
            for novelty in linear.novelties:
                etas[name][novelty.rows] += novelty.draws(self.belief)[:, draws]
        return self._parameters(etas, self.belief.hyper[draws], draws)

    def _parameters(self, etas: dict[str, Array], hyper: Array, draws: Array | None) -> Values:
        """From the predictors as rows by some `draws`, or else at the centre."""
        asked = self.evaluator.asked_rows(self._frame, centre=draws is None)
        if draws is not None:
            asked = replace(asked, column_weights=asked.column_weights[:, draws])
        by_draws = {k: eta.T for k, eta in self.model.family_predictors(etas, asked).items()}
        return self.model.parameters.at(by_draws, hyper.T[self.structure.first_scalar :, :, None])

    def error(self, y: Array, mean: Callable[[Values], Array], at: Values) -> Array:
        """y less what `predict` gives: the `mean` over the draws `at`, or at a mode's estimate."""
        is_mode = self.belief.root is not None
        return y - mean(self.at_centre() if is_mode else at).mean(axis=0)

    @np.errstate(all="ignore")
    def scores(self, thin: int, generator: np.random.Generator) -> dict[str, Array]:
        """Whichever scores the model allows, from every `thin`-th draw."""
        family, data = self.family, self.data
        draws = np.arange(0, len(self.belief.hyper), thin)
        at = self.at_draws(draws)
        if family.target_quantile is not None or not family.generative:
            return self.model.losses(self.error(data.y, family.expectation, at))
        # Some links allow impossible means, from which nothing can be drawn.
        densities = np.where(np.isnan(at["mu"]), np.nan, family.log_density(NumericOps, data, at))
        log_scores = self._log_scores(at, densities, generator)
        is_possible = ~np.isnan(densities).any(axis=1)
        if 1 < is_possible.sum() < len(is_possible):
            at = self.at_draws(draws[is_possible])
        return {"log_score": log_scores} | self.other_scores(at, generator)

    def other_scores(self, at: Values, generator: np.random.Generator) -> dict[str, Array]:
        """The CRPS and the error, which compare a response with its distribution and its mean."""
        family, data = self.family, self.data
        if family.categorical:
            return _of_categories(family, data, at)
        if not self.model.is_one_number:
            return {}
        try:
            replicates = family.random(generator, data, at)
        except ModelError:
            warn("Some predictions are too extreme to draw a response from, so there is no CRPS.")
            replicates = np.full(np.shape(at["mu"]), np.nan)
        errors = data.y - replicates.mean(axis=0)
        if family.has_mean:
            errors = self.error(data.y, family.expectation, at)
        blank = np.where(data.side, np.nan, 0.0)  # a censored value is not the response
        return {"crps": crps(replicates, data.y) + blank, "error": errors + blank}

    def _log_scores(self, at: Values, densities: Array, generator: np.random.Generator) -> Array:
        """The log of the mean density, with care for the rows that hardly any draw comes near."""
        scores, effective = log_mean(densities), _effective_draws(densities)
        if not self.model.is_row_wise or self.model.outcomes is not None:  # so no one η decides
            if not (effective >= _FEWEST_DRAWS).all():
                warn("Few draws come near some held-out rows, so their log scores may be too low.")
            return scores
        rows = np.flatnonzero(~(effective >= _LEAST_SHARE * len(densities)))
        if not len(rows):
            return scores
        of_rows = {k: v[:, rows] if np.shape(v)[1:] == scores.shape else v for k, v in at.items()}
        data = self.data.take(rows)
        scores[rows] = _by_importance(self.family, data, of_rows, densities[:, rows], generator)
        return scores


def held_out_scores(
    trained: Fitted, table: Table, seed: int, rows_of: Callable[[Evaluator, Table], HeldOutRows]
) -> pd.DataFrame:
    """The scores of each row of a table like the fit's own.

    Groups and times that the fit never saw are drawn as `predict` draws them.
    """
    asked = Estimand(request=Request(new_groups="sample", seed=seed))
    evaluator = Evaluator.of(trained, parameters_target(trained.structure.parameters), asked)
    if trained.structure.family.generative:
        _check_normal_approximation(trained, evaluator.belief)
    count = len(evaluator.belief.hyper)
    thin = max(1, min(len(table) * count // _MOST_VALUES, count // _FEWEST_KEPT))
    parts = []
    for rows in spans(len(table), BLOCK * thin // count):
        some = table.take(rows)
        generator = np.random.default_rng([seed, rows.start])
        parts.append(pd.DataFrame(rows_of(evaluator, some).scores(thin, generator), some.index))
    return pd.concat(parts)


@np.errstate(all="ignore")
def _check_normal_approximation(trained: Fitted, belief: Belief) -> None:
    """A mode's draws should describe its own rows nearly as well as its estimate does."""
    if not isinstance(trained.result, Estimate):
        return
    family = trained.structure.family
    rows = np.random.default_rng(0).permutation(len(trained.table))[:_CHECKED_ROWS]
    some = trained.beside(trained.table.take(rows))
    at = some.at_draws(slice(None, None, 8), belief)
    at_draws = log_mean(family.log_density(NumericOps, some.data, at))
    at_estimate = family.log_density(NumericOps, some.data, some.at)
    if np.median((at_estimate - at_draws) / some.repeats) > _MOST_LOSS:
        warn(
            "The normal approximation of a mode is poor here, which spoils the log score and the "
            'CRPS. Use method="NUTS".'
        )


def _effective_draws(log_weights: Array) -> Array:
    return len(log_weights) * np.exp(2 * log_mean(log_weights) - log_mean(2 * log_weights))


def _by_importance(
    family: Family, data: Observations, at: Values, densities: Array, generator: np.random.Generator
) -> Array:
    """Log scores with η taken as normal, and drawn ever closer to where it explains each row.

    A new group's η can be far less certain than the response is given η.
    """
    mean, sd = at["eta"].mean(axis=0), at["eta"].std(axis=0)
    centre = mean
    noise = generator.standard_normal((len(densities), 1))
    eta, log_weights, width = at["eta"], densities, 4 * sd
    for _ in range(_ROUNDS):
        shares = special.softmax(np.nan_to_num(log_weights, nan=-1e300, neginf=-1e300), axis=0)
        previous, centre = centre, np.sum(shares * eta, axis=0)
        spread = np.sqrt(np.sum(shares * (eta - centre) ** 2, axis=0))
        narrower = np.maximum(1.5 * spread, width / 4 * (spread < width / 20))
        # Where the best draw lay at the edge, the row is explained further out.
        width = np.where(np.abs(centre - previous) > 2.5 * width, width, narrower)
        eta = centre + width * noise
        moved = {**at, "eta": eta, "mu": family.transform.inverse(eta)}
        ratios = np.log(width / sd) + (noise**2 - ((eta - mean) / sd) ** 2) / 2
        log_weights = family.log_density(NumericOps, data, moved) + ratios
    found = log_mean(log_weights)
    return np.where(_effective_draws(log_weights) >= _FEWEST_DRAWS, found, log_mean(densities))


def log_mean(log_densities: Array) -> Array:
    """Over the draws, which come first. One that makes a row impossible adds nothing."""
    values = np.where(np.isnan(log_densities), -np.inf, log_densities)
    return special.logsumexp(values, axis=0) - np.log(len(values))


def crps(replicates: Array, y: Array) -> Array:
    """E|Y − y| − E|Y − Y′|/2, from draws by rows of Y (Gneiting and Raftery 2007)."""
    count = len(replicates)
    ranks = 2 * np.arange(count) - (count - 1)
    half_spread = ranks @ np.sort(replicates, axis=0) / (count * (count - 1))
    return np.abs(replicates - y).mean(axis=0) - half_spread


def _of_categories(family: Family, data: Observations, at: Values) -> dict[str, Array]:
    """The CRPS is the ranked probability score or, without an order, half of Brier's."""
    shares = family.probabilities(at).mean(axis=0)
    gaps = shares - (data.y[:, None] == np.arange(shares.shape[1]))
    squares = np.cumsum(gaps, axis=1) ** 2 if family.ordered_categories else gaps**2 / 2
    blank = np.where(data.side, np.nan, 0.0)
    return {
        "crps": squares.sum(axis=1) + blank,
        "misclassified": (shares.argmax(axis=1) != data.y) + blank,
    }
