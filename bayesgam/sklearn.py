"""scikit-learn estimators, for pipelines and cross-validation. They need the extra `sklearn`."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data

from bayesgam.errors import DataError, FormulaError, ModelError, choose, warn
from bayesgam.formula.specs import read_formula
from bayesgam.formula.syntax import Name, spell
from bayesgam.model import GAM
from bayesgam.state import Array

__all__ = ["GAMClassifier", "GAMRegressor"]

_TARGET = "(target)"


class _Estimator(BaseEstimator):
    formula: str | None
    link: str | None
    method: str
    gamma: float
    select: bool
    options: dict[str, Any] | None
    random_state: int | None

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """An array's columns are named x0, x1, ..."""
        if not isinstance(X, pd.DataFrame):
            X = (
                X.to_pandas()
                if hasattr(X, "to_pandas")
                else check_array(X, dtype=None, ensure_min_samples=1 + reset)
            )
        validate_data(self, X, reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", [f"x{place}" for place in range(X.shape[1])])
        return pd.DataFrame(X).infer_objects().set_axis(list(names), axis=1)

    def _fit(self, X: Any, y: Array, sample_weight: Any, family: str) -> Self:
        frame = self._frame(X, reset=True)
        right = (
            " + ".join(map(_default_term, (column for _, column in frame.items())))
            if self.formula is None
            else self.formula
        )
        if read_formula(right).response is not None:
            raise FormulaError(
                "An estimator takes the right side of a formula, such as 's(x0) + x1'."
            )
        if len(y) != len(frame):
            raise DataError(f"X has {len(frame)} rows, but y has {len(y)}.")
        self._check_options()
        weights = None if sample_weight is None else np.asarray(sample_weight)
        model = GAM(
            f"`{_TARGET}` ~ {right.strip().removeprefix('~')}",
            frame.assign(**{_TARGET: y}),
            family,
            link=self.link,
            weights=weights,
            select=self.select,
            **(self.options or {}),
        )
        sampled = str(self.method).upper() == "NUTS"
        if sampled and self.gamma != 1:
            warn(
                'gamma has no effect with method="NUTS". For smoother fits, put priors in options.'
            )
        self.fit_ = (
            model.sample(seed=self.random_state, progressbar=False)
            if sampled
            else model.fit(self.method, self.gamma)
        )
        return self

    def _check_options(self) -> None:
        if not isinstance(self.options or {}, Mapping):
            raise ModelError("options must be a dict of arguments of GAM, such as {'knots': ...}.")
        for name in self.options or ():
            choose("key of options", name, ("knots", "priors", "context"))

    def _mean(self, X: Any) -> Array:
        check_is_fitted(self, "fit_")
        return self.fit_.predict(self._frame(X, reset=False), new_groups="zero")["mean"].to_numpy()


def _default_term(column: pd.Series) -> str:
    name, distinct = spell(Name(str(column.name))), column.nunique()
    smooth = column.dtype.kind in "iufMm" and distinct > 3
    return f"s({name}, k={min(10, distinct)})" if smooth else name


class GAMRegressor(RegressorMixin, _Estimator):
    """A GAM whose `formula` is a right side, by default a smooth of each numeric column.

    `method` is "REML", "ML", "GCV" or "NUTS"; `options` holds `GAM`'s knots, priors and context.
    The mode or posterior is `fit_`. An unseen group of a random effect gets no effect.
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        family: str = "gaussian",
        link: str | None = None,
        method: str = "REML",
        gamma: float = 1.0,
        select: bool = False,
        options: dict[str, Any] | None = None,
        random_state: int | None = None,
    ) -> None:
        self.formula, self.family, self.link, self.method = formula, family, link, method
        self.gamma, self.select, self.options, self.random_state = (
            gamma,
            select,
            options,
            random_state,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        return self._fit(X, column_or_1d(y, dtype=float, warn=True), sample_weight, self.family)

    def predict(self, X: Any) -> Array:
        return self._mean(X)


class GAMClassifier(ClassifierMixin, _Estimator):
    """A binomial GAM, or a categorical one for more classes, with `GAMRegressor`'s arguments."""

    def __init__(
        self,
        formula: str | None = None,
        *,
        link: str | None = None,
        method: str = "REML",
        gamma: float = 1.0,
        select: bool = False,
        options: dict[str, Any] | None = None,
        random_state: int | None = None,
    ) -> None:
        self.formula, self.link, self.method, self.gamma = formula, link, method, gamma
        self.select, self.options, self.random_state = select, options, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        check_classification_targets(y)
        self.classes_, codes = np.unique(column_or_1d(y, warn=True), return_inverse=True)
        if len(self.classes_) < 2:
            raise DataError("y has only one class, and a classifier needs two or more.")
        family = "binomial" if len(self.classes_) == 2 else "categorical"
        return self._fit(X, codes, sample_weight, family)

    def predict_proba(self, X: Any) -> Array:
        chance = self._mean(X)
        return chance if chance.ndim > 1 else np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> Array:
        if np.isnan(chances := self.predict_proba(X)).any():
            raise DataError("X has missing values, for which there is no class. Impute them first.")
        return self.classes_[chances.argmax(axis=1)]
