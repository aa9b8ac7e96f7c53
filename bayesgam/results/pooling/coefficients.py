"""The pooled coefficients and effects of groups, and tests of claims about the coefficients."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesgam.errors import ModelError, listing
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.matrix import dense
from bayesgam.predictors.placed import Placed
from bayesgam.results.evaluation.answer import Answer
from bayesgam.results.evaluation.bands import COLUMNS, Interval, Quantity
from bayesgam.results.inference import hypotheses, parameters
from bayesgam.results.pooling.answers import PooledAnswer, complete_df, other_rows, pool_answers
from bayesgam.results.pooling.common_rows import AmongOthers
from bayesgam.results.pooling.joined_draws import JoinedBelief
from bayesgam.results.pooling.mode_bands import rubin_of
from bayesgam.results.pooling.rules import Rubin, wald_test
from bayesgam.state import Array

SHARE = "gap_share"  # the column of the share of variance that is due to the gaps


def term_in(fitted: Fitted, label: str) -> Placed:
    return next(placed for placed in fitted.structure.placed if placed.label == label)


def unlike_terms(fits: Sequence[AmongOthers]) -> list[str]:
    """The parametric terms whose columns each table builds in its own way, as poly(x, 2) does."""

    def is_alike(label: str) -> bool:
        first, *others = (dense(term_in(fit, label).term.block(fit.sample)) for fit in fits)
        slack = 1e-9 * np.abs(first).max(axis=0)
        # Another origin, as a Cox model's centring gives, leaves the slopes as they are.
        return all((np.ptp(other - first, axis=0) <= slack).all() for other in others)

    return [p.label for p in fits[0].structure.placed if p.is_parametric and not is_alike(p.label)]


def common_names(fits: Sequence[AmongOthers]) -> list[str]:
    """The parametric coefficients that mean the same in all fits."""
    structure, unlike = fits[0].structure, unlike_terms(fits)
    terms = [p for p in structure.placed if p.is_parametric and p.label not in unlike]
    return [structure.coefficient_names[place] for placed in terms for place in placed.places]


def _listed(
    fitted: Fitted, table: pd.DataFrame, draws: Callable[[], Array], belief: Belief | None = None
) -> Answer:
    """An answer with the rows of a fit's table, whose moments are exact at a mode."""
    belief = belief or fitted.belief()
    moments = [table[name].to_numpy().__getitem__ for name in ("mean", "sd")]
    centre, sd = (None, None) if belief.root is None else moments
    quantity = Quantity(len(table), lambda rows: draws()[rows], centre, sd)
    return Answer("beta", quantity, belief, table.index, np.ones(len(table), dtype=bool))


def coefficients(
    fits: Sequence[Fitted], names: Sequence[str], unconditional: bool = False, seed: int = 0
) -> PooledAnswer:
    def of_fit(fitted: Fitted) -> Answer:
        known = {name: place for place, name in enumerate(fitted.structure.coefficient_names)}
        places = np.array([known[name] for name in names], dtype=int)
        table = parameters.combination_table(fitted, places, None, names, Interval())
        belief = fitted.belief(unconditional, seed)
        return _listed(fitted, table, lambda: belief.column_weights[places], belief)

    return pool_answers([of_fit(fitted) for fitted in fits], complete_df(fits))


def coefficient_table(
    fits: Sequence[Fitted], names: Sequence[str], interval: Interval
) -> pd.DataFrame:
    """With the share of variance that is due to the gaps and, for modes, a t test."""
    answer = coefficients(fits, names)
    table = pd.DataFrame(answer.summarized(interval), list(names), COLUMNS)
    pooled = rubin_of(answer.parts, slice(0, len(names)))
    if answer.by_rules:
        table["df"] = pooled.df(answer.df)
        table["p_value"] = 2 * scipy.stats.t.sf(np.abs(table["mean"] / table["sd"]), table["df"])
    return table.assign(**{SHARE: pooled.share})


def group_effects(
    fits: Sequence[Fitted], name: str, interval: Interval, parameter: str | None
) -> pd.DataFrame:
    tables = [parameters.group_effects(fitted, name, interval, parameter) for fitted in fits]
    if not all(t[["group", "effect"]].equals(tables[0][["group", "effect"]]) for t in tables):
        raise other_rows()

    def of_fit(fitted: Fitted, table: pd.DataFrame) -> Answer:
        def of_term(placed: Placed) -> Array:
            assert placed.term.population is not None
            matrix = placed.term.population.to_effects
            draws = fitted.belief().column_weights[placed.places]
            return draws if matrix is None else matrix @ draws

        terms = fitted.structure.find(name, parameter)
        return _listed(fitted, table, lambda: np.vstack([of_term(placed) for placed in terms]))

    result = tables[0].copy()
    result[COLUMNS] = pool_answers(list(map(of_fit, fits, tables)), np.inf).summarized(interval)
    return result


def judge(
    fits: Sequence[Fitted],
    names: Sequence[str],
    claims: Any,
    values: Any,
    interval: Interval,
    unconditional: bool,
) -> pd.DataFrame:
    """The table of `hypotheses.judge`, for claims about the coefficients that have these names."""
    listed = claims if isinstance(claims, list | tuple) and claims else [claims]
    is_text = all(isinstance(claim, str) for claim in listed)
    if not is_text and not isinstance(claims, pd.DataFrame | pd.Series | Mapping):
        labels, matrix = hypotheses.read_matrix(names, claims)
        claims = pd.DataFrame(matrix, labels, list(names))
    beliefs = [fitted.belief(unconditional) for fitted in fits]
    read = [hypotheses.read_claims(f, f.belief(unconditional), claims, values) for f in fits]
    _check_common(fits[0], read[0], names)
    sets = hypotheses.tested_sets(read[0])
    if beliefs[0].root is None:
        draws = JoinedBelief(beliefs).mixed(
            lambda k: np.array([claim.draws(beliefs[k]) for claim in read[k]])
        )
        return hypotheses.as_table(read[0], *hypotheses.of_draws(draws, sets, interval))
    gaps, covariances = [], []
    for belief, of_fit in zip(beliefs, read, strict=True):
        gaps.append([claim.row @ belief.centre - claim.right for claim in of_fit])
        root = hypotheses.root_of(belief, np.array([claim.row for claim in of_fit]))
        covariances.append(root @ root.T)
    table, tests = _of_modes(np.array(gaps), np.array(covariances), sets, interval, fits)
    for fitted in fits:  # a sandwich may leave a claim without a test
        if fitted.sandwich:
            own = hypotheses.judge(fitted, claims, values, interval, unconditional)
            tests.loc[own["p_value"].isna().to_numpy(), ["F", "p_value"]] = np.nan
    return hypotheses.as_table(read[0], table, tests)


def _check_common(fitted: Fitted, claims: Sequence[hypotheses.Claim], names: Sequence[str]) -> None:
    known = np.array(fitted.structure.coefficient_names)
    for claim in claims:
        if odd := [name for name in known[claim.row != 0] if name not in names]:
            raise ModelError(
                f"The claim '{claim.name}' is about {listing(odd, 3)}, whose meaning may differ "
                "between the tables. Keep to pooled.coefficients, or use contrast() or slope()."
            )


def _of_modes(
    gaps: Array,
    covariances: Array,
    sets: list[list[int]],
    interval: Interval,
    fits: Sequence[Fitted],
) -> tuple[Array, pd.DataFrame]:
    df = complete_df(fits)
    pooled = Rubin.of(gaps, np.sqrt(covariances.diagonal(axis1=1, axis2=2)))
    half, ratios = pooled.half_width(interval.prob, df), pooled.mean / pooled.sd
    tests = list(zip(ratios**2, 2 * scipy.stats.t.sf(np.abs(ratios), pooled.df(df)), strict=True))
    for rows in sets[len(tests) :]:
        try:
            tests.append(wald_test(gaps[:, rows], covariances[:, rows][:, :, rows], df))
        except np.linalg.LinAlgError:
            tests.append((np.nan, np.nan))
    table = np.column_stack([pooled.mean, pooled.sd, pooled.mean - half, pooled.mean + half])
    found = pd.DataFrame(tests, columns=["F", "p_value"])
    found.insert(0, "df", [len(rows) for rows in sets])
    return table, found
