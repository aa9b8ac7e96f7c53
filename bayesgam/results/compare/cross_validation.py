"""A model's scores on rows that were held out, and the ranking of several models by them."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bayesgam.assembly.folds import Folds
from bayesgam.errors import BayesGAMError, ModelError, Said, collected_warnings, warn
from bayesgam.fitted.fitted import Fitted
from bayesgam.progress import counted
from bayesgam.results.kinds import answerer_of
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.table import Table

# Models are ranked by the first of these that they all have.
_RANKED_BY = ("log_score", "pinball", "asymmetric_square", "error")


class CrossValidation:
    """A model's scores on held-out rows, as `GAM.cross_validate` returns them.

    A higher log score is better, and of the other scores a lower one. `bayesgam.compare` ranks
    several such results.

    Attributes:
        pointwise: a DataFrame with each held-out row's fold and scores.
    """

    def __init__(self, fitted: Fitted, folds: Folds, pointwise: pd.DataFrame) -> None:
        self._fitted = fitted  # for the whole model and its rows; the estimates are never read
        self._folds = folds
        self.pointwise = pointwise

    def __repr__(self) -> str:
        formulas = ";  ".join(self._fitted.structure.formulas)
        return f"Cross-validation of {formulas}, in {self._folds.count} folds\n{self.scores}"

    @property
    def _counts(self) -> Array:
        """How many times each held-out row counts."""
        return self._fitted.repeats[self._folds.numbers >= 0]

    def _total_se(self, totals: Array) -> float:
        """The standard error of a sum over held-out rows, with any groups as independent units."""
        counts, clusters = self._counts, self._folds.clusters
        gaps = totals - counts * totals.sum() / counts.sum()
        gaps = gaps if clusters is None else np.bincount(clusters, gaps)
        return float(np.sqrt(np.sum(gaps**2) * len(gaps) / max(len(gaps) - 1, 1)))

    def _mean(self, totals: Array) -> tuple[float, float]:
        """The mean of a score per held-out row, and its standard error."""
        size = self._counts.sum()
        return totals.sum() / size, self._total_se(totals) / size

    @property
    @np.errstate(invalid="ignore")
    def scores(self) -> pd.DataFrame:
        """The mean of each score over the held-out rows, with its standard error."""
        rows = {}
        for name in self.pointwise.columns.drop("fold"):
            values = self.pointwise[name].to_numpy(float)
            if name == "log_score":  # which already counts a row as often as its weight says
                rows[name] = self._mean(values)
            elif name.startswith("error"):
                response = name.removeprefix("error")
                square, se = self._mean(self._counts * values**2)
                rows[f"rmse{response}"] = (np.sqrt(square), se / (2 * np.sqrt(square)))
                rows[f"mae{response}"] = self._mean(self._counts * np.abs(values))
            else:
                rows[name] = self._mean(self._counts * values)
        table = pd.DataFrame(list(rows.values()), list(rows), ["mean", "se"])
        table.columns.name = self._folds.scope
        return table


def cross_validate(
    structure: Structure,
    table: Table,
    folds: Folds,
    refit: Callable[[int], Fitted],
    seed: int,
    score: Callable[[Fitted, int], pd.DataFrame] | None = None,
) -> CrossValidation:
    """Score the rows of each fold under a fit to the rows that train it.

    `table` has the model's rows with weight, and `refit` makes the fit for a fold's number. `score`
    scores that fit on that fold, where the rows of `table` alone cannot.
    """
    parts, places = [], []
    said: Counter[Said] = Counter()
    for fold in counted(range(folds.count), "fold", folds.count):
        held_out = np.flatnonzero(folds.numbers == fold)
        with collected_warnings() as collected:
            try:
                trained = refit(fold)
            except BayesGAMError as error:
                raise type(error)(f"Without the rows of fold {fold}: {error}") from error
            scores = (
                score(trained, fold)
                if score
                else answerer_of(trained).held_out_scores(table.take(held_out), seed)
            )
        said.update(found for found in dict.fromkeys(collected) if not _is_expected(found))
        scores.insert(0, "fold", fold)
        parts.append(scores)
        places.append(held_out)
    for (message, category), count in said.items():
        warn(f"In {count} of {folds.count} folds: {message}", category)
    pointwise = pd.concat(parts).iloc[np.argsort(np.concatenate(places))]
    whole = Fitted(structure, table, trained.result)
    return CrossValidation(whole.beside(table), folds, pointwise)


def _is_expected(said: Said) -> bool:
    """Whether a warning is one that cross-validation itself causes.

    Held-out rows often lie beyond the others, and may have no earlier rows in their series.
    """
    return said.message.startswith(("Extrapolating", "forecast has no effect"))


def rank(results: Mapping[str, CrossValidation]) -> pd.DataFrame:
    """A table of models, best first, by the summed log score (elpd) or else by a loss."""
    (name, first), *rest = results.items()
    for other, result in rest:
        if not np.array_equal(first._folds.numbers, result._folds.numbers):
            raise ModelError(
                f"'{name}' and '{other}' were cut into different folds. Cross-validate both with "
                "the same folds, by, time and seed."
            )
    models = [result._fitted.observation_model for result in results.values()]
    shared = [key for key in _RANKED_BY if all(key in r.pointwise for r in results.values())]
    targets: set[object] = {model.family.target_quantile for model in models}
    if shared[:1] == ["asymmetric_square"]:
        targets = {model.estimand for model in models}
    if not shared or len(targets) > 1:
        raise ModelError("These models predict different things, and so have no score in common.")
    gains = {name: _gains(result, shared[0]) for name, result in results.items()}
    names = sorted(gains, key=lambda name: -gains[name].sum())
    best = gains[names[0]]
    key, sign = ("elpd", 1) if shared[0] == "log_score" else ("loss", -1)
    table = pd.DataFrame(index=names)
    table[key] = [sign * gains[name].sum() for name in names]
    table[f"{key}_diff"] = table[key] - table[key].iloc[0]
    table["diff_se"] = [first._total_se(gains[name] - best) for name in names]
    table["se"] = [first._total_se(gains[name]) for name in names]
    means = pd.DataFrame({name: result.scores["mean"] for name, result in results.items()})
    table = table.join(means.drop("log_score", errors="ignore").T)
    scope = table.columns.name = first._folds.scope
    table.attrs = {"label": f"{key} less the best, ± 2 standard errors\n{scope}", "scope": scope}
    return table


def _gains(result: CrossValidation, score: str) -> Array:
    """What each row adds to the total of a score, signed so that more is better."""
    values = result.pointwise[score].to_numpy(float)
    if score == "log_score":
        return values
    return -result._counts * (values**2 if score == "error" else values)
