"""How well a fit predicts rows that it has not seen."""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from bayesgam.autodiff.jets import NumericOps
from bayesgam.errors import ModelError, warn
from bayesgam.expressions.variables import evaluate_all
from bayesgam.families.base import Family, Observations, Values
from bayesgam.families.shared.exponential import LOG_2PI
from bayesgam.families.shared.loss import Loss
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.scalar_belief import with_uncertain_scalars
from bayesgam.observations.response.reading import check_support
from bayesgam.results.compare.ranking import repeats
from bayesgam.results.evaluation.term_sums import sum_of, term_blocks
from bayesgam.results.predict.error_forecasts import Forecast
from bayesgam.results.predict.predictions import Request
from bayesgam.results.survival.hazards import SmoothHazards
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.chunks import slices, spans
from bayesgam.tables.table import Table

_BLOCK = 1_000_000  # draws times rows, in memory at once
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


def held_out_scores(trained: Fitted, table: Table, seed: int) -> pd.DataFrame:
    """For each row of a table like the fit's own: whichever scores its family allows.

    Groups and times that the fit never saw are drawn as `predict` draws them.
    """
    family = trained.structure.family
    if family.series_factors is not None:
        return _given_residuals(trained, table, seed)
    belief = trained.belief(seed=seed)
    if family.generative:
        belief = with_uncertain_scalars(trained, belief)
        _check_normal_approximation(trained, belief)
    count = len(belief.hyper)
    thin = max(1, min(len(table) * count // _MOST_VALUES, count // _FEWEST_KEPT))
    parts = []
    for rows in spans(len(table), _BLOCK * thin // count):
        held = _HeldRows(trained, table.take(rows), belief)
        generator = np.random.default_rng([seed, rows.start])
        parts.append(pd.DataFrame(_scores(held, thin, generator), held.table.index))
    return pd.concat(parts)


class _HeldRows:
    """Rows that were held out of a fit, with the family's parameters there as draws by rows."""

    def __init__(self, trained: Fitted, table: Table, belief: Belief) -> None:
        self.trained, self.table, self.belief = trained, table, belief
        self.structure = structure = trained.structure
        assert structure.response is not None
        frame = evaluate_all(structure.variables.values(), table)
        self.data = structure.response.observations(frame)
        self._sums = []
        for k, predictor in structure.named.items():
            terms = structure.terms_of(k)
            offset = predictor.written_offset(frame)
            self._sums.append(sum_of(structure, terms, frame, offset, "sample"))

    def at_centre(self) -> Values:
        belief = self.trained.belief()
        etas = [linear.centre(belief)[None] for linear in self._sums]
        return self._parameters(etas, belief.hyper_centre[None])

    def at_draws(self, draws: Array) -> Values:
        etas = []
        for linear in self._sums:
            eta = linear.matrix.dot(self.belief.weights[:, draws]).T + linear.offset
            for novelty in linear.novelties:
                eta[:, novelty.rows] += novelty.draws(self.belief)[:, draws].T
            etas.append(eta)
        at = self._parameters(etas, self.belief.hyper[draws])
        return {**at, **self._hazards(draws)} if self.structure.timeline else at

    def _parameters(self, etas: list[Array], hyper: Array) -> Values:
        structure = self.structure
        names = [p.parameter for p in structure.predictors] + [p.name for p in structure.scalars]
        scalars = hyper[:, structure.first_scalar :].T[..., None]
        return structure.family.at(dict(zip(names, [*etas, *scalars], strict=True)))

    def _hazards(self, draws: Array) -> Values:
        """What the density of a Cox model reads."""
        request = Request(new_groups="sample", seed=self.belief.stream.seed)
        hazards, rows = SmoothHazards(self.trained, self.table, request), np.arange(len(self.table))
        cumulative = hazards.between(rows, self.data.entries, self.data.y, False)({})
        return {
            "log_hazard": hazards.log_hazard(rows, self.data.y, False)[:, draws].T,
            "cumulative_hazard": cumulative[:, draws].T,
        }


@np.errstate(all="ignore")
def _check_normal_approximation(trained: Fitted, belief: Belief) -> None:
    """A mode's draws should describe its own rows nearly as well as its estimate does."""
    if not isinstance(trained.outcome, Estimate):
        return
    family = trained.structure.family
    rows = np.random.default_rng(0).permutation(len(trained.table))[:_CHECKED_ROWS]
    own = trained.beside(trained.table.take(rows))
    at = own.at_draws(slice(None, None, 8), belief)
    at_draws = log_mean(family.log_density(NumericOps, own.data, at))
    at_estimate = family.log_density(NumericOps, own.data, own.at)
    if np.median((at_estimate - at_draws) / repeats(own)) > _MOST_LOSS:
        warn(
            "The normal approximation of a mode is poor here, which spoils the log score and the "
            'CRPS. Use method="NUTS".'
        )


@np.errstate(all="ignore")
def _scores(held: _HeldRows, thin: int, generator: np.random.Generator) -> dict[str, Array]:
    family, data = held.structure.family, held.data
    draws = np.arange(0, len(held.belief.hyper), thin)
    at = held.at_draws(draws)

    def error(y: Array, mean: Callable[[Values], Array]) -> Array:
        """Against what `predict` gives: for a mode the value at the estimate."""
        is_mode = isinstance(held.trained.outcome, Estimate)
        return y - mean(held.at_centre() if is_mode else at).mean(axis=0)

    if (probability := family.target_quantile) is not None:
        errors = error(data.y, family.expectation)
        return {"pinball": errors * (probability - (errors < 0))}
    if family.tuned_loss and (loss := cast(Loss, family)).score_name:
        return {loss.score_name: loss.score(error(data.y, family.expectation))}
    if not family.generative:
        return {"error": error(data.y, family.expectation)}
    # Some links allow impossible means, from which nothing can be drawn.
    densities = np.where(np.isnan(at["mu"]), np.nan, family.log_density(NumericOps, data, at))
    scores = {"log_score": _log_score(held, at, densities, generator)}
    is_possible = ~np.isnan(densities).any(axis=1)
    if 1 < is_possible.sum() < len(is_possible):
        at = held.at_draws(draws[is_possible])
    if family.models_hazard or family.members:
        return scores
    if family.categorical:
        return scores | _of_categories(family, data, at)
    try:
        replicates = family.random(generator, data, at)
    except ModelError:
        warn("Some predictions are too extreme to draw a response from, so there is no CRPS.")
        replicates = np.full(np.shape(at["mu"]), np.nan)
    if family.outcomes:
        for k, name in enumerate(family.outcomes.names):
            y = data.responses[:, k]
            scores[f"crps {name}"] = crps(replicates[..., k], y)
            scores[f"error {name}"] = error(y, partial(family.outcome_mean, name))
        return scores
    errors = data.y - replicates.mean(axis=0)
    if family.has_mean:
        errors = error(data.y, family.expectation)
    blank = np.where(data.side, np.nan, 0.0)  # a censored value is not the response
    return scores | {"crps": crps(replicates, data.y) + blank, "error": errors + blank}


def _log_score(
    held: _HeldRows, at: Values, densities: Array, generator: np.random.Generator
) -> Array:
    """The log of the mean density, with care for the rows that hardly any draw comes near."""
    family, scores = held.structure.family, log_mean(densities)
    effective = _effective_draws(densities)
    if family.models_hazard or family.outcomes:
        if not (effective >= _FEWEST_DRAWS).all():
            warn("Few draws come near some held-out rows, so their log scores may be too low.")
        return scores
    rows = np.flatnonzero(~(effective >= _LEAST_SHARE * len(densities)))
    if not len(rows):
        return scores
    of_rows = {k: v[:, rows] if np.shape(v)[1:] == scores.shape else v for k, v in at.items()}
    scores[rows] = _by_importance(
        family, held.data.take(rows), of_rows, densities[:, rows], generator
    )
    return scores


def _effective_draws(log_weights: Array) -> Array:
    return len(log_weights) * np.exp(2 * log_mean(log_weights) - log_mean(2 * log_weights))


def _by_importance(
    family: Family, data: Observations, at: Values, densities: Array, generator: np.random.Generator
) -> Array:
    """With η taken as normal, and drawn from ever closer to where it explains each row.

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


def _given_residuals(trained: Fitted, table: Table, seed: int) -> pd.DataFrame:
    """With ar1() errors, each row is normal given the training rows on either side of it."""
    data = trained.beside(table).data
    forecast = Forecast(
        trained, table, None, Request(new_groups="sample", seed=seed), knows_places=True
    )
    generator = np.random.default_rng(seed)
    parts = []
    for rows in spans(len(table), _BLOCK // len(forecast.belief.hyper)):
        means, sds, y = forecast.mean_draws(rows).T, forecast.noise_sd(rows, False).T, data.y[rows]
        scores = {
            "log_score": log_mean(-(((y - means) / sds) ** 2 + LOG_2PI) / 2 - np.log(sds)),
            "crps": crps(generator.normal(means, sds), y),
            "error": y - forecast.mean(rows),
        }
        parts.append(pd.DataFrame(scores, table.index[rows]))
    return pd.concat(parts)
