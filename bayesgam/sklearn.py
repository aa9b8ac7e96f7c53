"""scikit-learn estimators, for pipelines and cross-validation. They need the extra `sklearn`."""

import contextlib
import numbers
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from bayesgam.automatic import auto
from bayesgam.errors import (
    BayesGAMError,
    DataError,
    FormulaError,
    ModelError,
    choose,
    collected_warnings,
    each_warning_once,
    listing,
    warn,
)
from bayesgam.export.few_rows import score_rows
from bayesgam.formula.specs import read_formula
from bayesgam.model import GAM
from bayesgam.reml.start import check_rows
from bayesgam.results.inference.summary import AFTER_SELECTION
from bayesgam.search.plain import counted, default_formula, sturdy_formula, with_typical_values
from bayesgam.state import Array

__all__ = ["GAMClassifier", "GAMRegressor"]

_TARGET = "(target)"
_RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None


class _WrongType(DataError, TypeError):
    """An error for X or y of the wrong type. scikit-learn's checks ask that it be a TypeError."""


class _NotFitted(ModelError, NotFittedError):
    """scikit-learn's error for an estimator without a fit, which is bayesgam's too."""


@contextlib.contextmanager
def _as_data_errors() -> Iterator[None]:
    """Raise scikit-learn's refusals of X and y as DataErrors, with the same messages."""
    try:
        yield
    except TypeError as error:
        raise _WrongType(str(error)) from error
    except ValueError as error:
        raise DataError(str(error)) from error


class _Estimator(BaseEstimator):
    formula: str | None
    link: str | None
    method: str
    gamma: float
    select: bool
    options: dict[str, Any] | None
    random_state: _RandomState
    auto: bool

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_gaps
        return tags

    @property
    def _takes_gaps(self) -> bool:
        asked = self.options.get("missing") if isinstance(self.options, Mapping) else None
        return self.formula is None or asked == "effect"

    @property
    def _names(self) -> list[str]:
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{place}" for place in range(self.n_features_in_)]

    @_as_data_errors()
    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """X as a checked DataFrame, in which an array's columns are named x0, x1, ..."""
        is_named = isinstance(X, pd.Series) and hasattr(self, "feature_names_in_")
        is_row = isinstance(X, Mapping) or (is_named and self._names[0] in X.index)
        if (is_row and not reset) or _are_records(X):
            X = self._from_records(X, reset)
        elif hasattr(X, "to_pandas"):
            X = X.to_pandas()
        elif not isinstance(X, pd.DataFrame):
            finite = "allow-nan" if self._takes_gaps else True
            X = check_array(X, dtype=None, ensure_all_finite=finite, ensure_min_samples=1 + reset)
        validate_data(self, X, reset=reset, skip_check_array=True)
        frame = pd.DataFrame(X).infer_objects().set_axis(self._names, axis=1)
        if reset and self.formula is None:  # which would read every column
            _refuse_containers(frame)
        return frame

    def _fit(self, X: Any, y: Array, sample_weight: Any, family: str) -> Self:
        frame = self._frame(X, reset=True)
        if len(y) != len(frame):
            raise DataError(f"X has {len(frame)} rows, but y has {len(y)}.")
        weights = _read_weights(sample_weight)
        self._check_options()
        model = self._model(frame, y, weights, family)
        sampled = str(self.method).upper() == "NUTS"
        if sampled and not (isinstance(self.gamma, numbers.Real) and self.gamma == 1):
            warn(
                'gamma has no effect with method="NUTS". For smoother fits, put priors in options.'
            )
        self.fit_ = (
            model.sample(seed=_seed(self.random_state), progressbar=False)
            if sampled
            else model.fit(self.method, self.gamma)
        )
        return self

    def _model(self, frame: pd.DataFrame, y: Array, weights: Array | None, family: str) -> GAM:
        data = frame.assign(**{_TARGET: y})
        if self.auto:
            # An estimator gives no intervals, and the summary of its fit has this warning.
            with collected_warnings() as said:
                model = auto(_TARGET, data, family, link=self.link, weights=weights)
            for message, category in said:
                if message != AFTER_SELECTION:
                    warn(message, category)
            return model

        def build(right: str, **changes: Any) -> GAM:
            options: dict[str, Any] = {"link": self.link, "weights": weights, "select": self.select}
            formula = f"`{_TARGET}` ~ {right.strip().removeprefix('~')}"
            return GAM(formula, data, family, **(options | dict(self.options or {}) | changes))

        if self.formula is not None:
            return build(self.formula)
        try:
            with each_warning_once():
                right, penalties = default_formula(frame, weights)
                model = build(right, paraPen=penalties)
                check_rows(model._single("An estimator").problem)
        except BayesGAMError as error:
            model = build(sturdy_formula(frame), missing="effect")
            warn(f"The plain model failed, so gaps got effects and levels were shrunk. {error}")
        return model

    def _from_records(self, X: Any, reset: bool) -> pd.DataFrame:
        """A list of records, or one row, as a table with the columns of the fit in their order."""
        if isinstance(X, Mapping) and any(map(np.ndim, X.values())):
            frame = pd.DataFrame(X)
        else:
            frame = pd.DataFrame(list(X) if _are_records(X) else [dict(X)])
        names = getattr(self, "feature_names_in_", None)
        if reset or names is None:
            return frame
        if absent := [name for name in names if name not in frame]:
            raise DataError(f"No record has {listing(absent)}. Give None for a missing value.")
        return frame[names]

    def _check_options(self) -> None:
        if not isinstance(self.auto, bool | np.bool_):
            raise ModelError(f"auto must be True or False, not {self.auto!r}.")
        if self.auto and (self.formula is not None or self.options):
            raise ModelError("auto=True writes the formula. Remove formula and options, or auto.")
        if self.formula is not None and (
            not isinstance(self.formula, str) or read_formula(self.formula).response is not None
        ):
            raise FormulaError(
                "An estimator takes the right side of a formula, such as 's(x0) + x1'."
            )
        if not isinstance(self.options, Mapping | None):
            raise ModelError("options must be a dict of arguments of GAM, such as {'knots': ...}.")
        for name in self.options or ():
            choose("key of options", name, ("knots", "priors", "context", "missing"))

    def _mean(self, X: Any) -> Array:
        if not hasattr(self, "fit_"):
            raise _NotFitted(f"This {type(self).__name__} is not fitted yet. Call fit(X, y) first.")
        fitted, names = self.fit_._fitted, self._names
        lacks_names = isinstance(X, np.ndarray) and hasattr(self, "feature_names_in_")
        few = X.to_dict() if isinstance(X, pd.Series) else X
        if not lacks_names and (means := score_rows(fitted, few, names)) is not None:
            return means
        frame: Any = self._frame(X, reset=False)
        if self.formula is None and not fitted.structure.fills:
            frame = with_typical_values(fitted.structure, fitted.table, frame)
        with each_warning_once():
            try:
                table = self.fit_.predict(frame)
            except DataError as refusal:
                table = self.fit_.predict(frame, new_groups="zero")  # any other refusal recurs
                finding = re.sub(r"\)\. (Pass new_groups|Fit again).*", ")", str(refusal))
                warn(
                    f"{finding}. An unknown group gets no effect. If it is not new, spell it as in "
                    "the rows that were fitted."
                )
        return table["mean"].to_numpy()


def _are_records(X: Any) -> bool:
    return isinstance(X, list | tuple) and bool(X) and all(isinstance(row, Mapping) for row in X)


def _seed(random_state: _RandomState) -> int | None:
    """The seed for NUTS. As in scikit-learn, a generator gives another seed to each fit."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(4))
    if random_state is None or (isinstance(random_state, int | np.integer) and random_state >= 0):
        return random_state
    raise ModelError(
        f"random_state must be a whole number of 0 or more, or a RandomState, not {random_state!r}."
    )


@_as_data_errors()
def _read_weights(sample_weight: Any) -> Array | None:
    return None if sample_weight is None else np.asarray(sample_weight)


def _refuse_containers(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        for value in column if column.dtype == object else ():
            if not isinstance(value, Hashable):
                raise TypeError(
                    f"Column '{name}' holds a {type(value).__name__}, but each value of the "
                    "argument must be a string or a number."
                )


class GAMRegressor(RegressorMixin, _Estimator):
    """A generalized additive model as a scikit-learn regressor.

    After `fit`, the attribute `fit_` holds the `Mode` or the `Posterior`. A group of a random
    effect that the fit has not seen gets no effect, with a warning.

    Args:
        formula: the right side of a formula, such as "s(x0) + x1". An array's columns are named x0,
            x1 and so on. The default is a smooth of each numeric column, or a ridge regression
            where there are about as many columns as rows.
        family: the name of the response's family, as for `GAM`.
        link: the name of the link, if it is not the family's default.
        method: a method of `GAM.fit`, such as "REML", "ML" or "GCV", or "NUTS" for the full
            posterior.
        gamma: a value above 1 gives smoother fits. It has no effect with NUTS.
        select: whether to penalize each smooth's null space too, so that it can shrink to zero.
        options: a dict with any of `GAM`'s arguments knots, priors, context and missing.
        random_state: a whole number or a NumPy generator, which seeds NUTS.
        auto: whether `bayesgam.auto` writes the formula, which `fit_.formula` then shows. This is
            the choice for a raw table, with skewed numbers, categories, dates and gaps.

    Example:
        >>> from bayesgam.sklearn import GAMRegressor
        >>> data = bg.datasets.load("mcycle")
        >>> model = GAMRegressor("s(times)").fit(data[["times"]], data["accel"])
        >>> round(float(model.score(data[["times"]], data["accel"])), 2)
        0.8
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
        random_state: _RandomState = None,
        auto: bool = False,
    ) -> None:
        self.formula, self.family, self.link, self.method = formula, family, link, method
        self.gamma, self.select, self.options = gamma, select, options
        self.random_state, self.auto = random_state, auto

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit or sample the model, and keep the result as `fit_`.

        Args:
            X: the covariates: a DataFrame, or an array of rows by columns.
            y: the response of each row.
            sample_weight: the prior weight of each row, as `weights` is for `GAM`.

        Returns:
            This estimator.

        Example:
            >>> from bayesgam.sklearn import GAMRegressor
            >>> data = bg.datasets.load("mcycle")
            >>> model = GAMRegressor("s(times)").fit(data[["times"]], data["accel"])
            >>> summary = model.fit_.summary()
        """
        with _as_data_errors():
            y = column_or_1d(y, dtype=float, warn=True)
        return self._fit(X, y, sample_weight, self.family)

    def predict(self, X: Any) -> Array:
        """The mean response of each row.

        Args:
            X: the covariates, with the columns that `fit` had: a table, a list of records, or one
                row as a dict.

        Returns:
            An array with one number for each row.

        Example:
            >>> from bayesgam.sklearn import GAMRegressor
            >>> data = bg.datasets.load("mcycle")
            >>> model = GAMRegressor("s(times)").fit(data[["times"]], data["accel"])
            >>> model.predict(pd.DataFrame({"times": [20, 30]})).round().tolist()
            [-116.0, 29.0]
        """
        return self._mean(X)


class GAMClassifier(ClassifierMixin, _Estimator):
    """A generalized additive model as a scikit-learn classifier.

    The family is binomial for two classes, and categorical for more. After `fit`, the attribute
    `fit_` holds the `Mode` or the `Posterior`, and `classes_` the classes. A group of a random
    effect that the fit has not seen gets no effect, with a warning.

    Args:
        formula: the right side of a formula, such as "s(x0) + x1". An array's columns are named x0,
            x1 and so on. The default is a smooth of each numeric column, or a ridge regression
            where there are about as many columns as rows.
        link: the name of the link, if it is not the family's default.
        method: a method of `GAM.fit`, such as "REML", "ML" or "GCV", or "NUTS" for the full
            posterior.
        gamma: a value above 1 gives smoother fits. It has no effect with NUTS.
        select: whether to penalize each smooth's null space too, so that it can shrink to zero.
        options: a dict with any of `GAM`'s arguments knots, priors, context and missing.
        random_state: a whole number or a NumPy generator, which seeds NUTS.
        auto: whether `bayesgam.auto` writes the formula, which `fit_.formula` then shows. This is
            the choice for a raw table, with skewed numbers, categories, dates and gaps.

    Example:
        >>> from bayesgam.sklearn import GAMClassifier
        >>> data = bg.datasets.load("quakes")
        >>> model = GAMClassifier("s(mag)").fit(data[["mag"]], data["stations"] > 30)
        >>> accuracy = model.score(data[["mag"]], data["stations"] > 30)
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        link: str | None = None,
        method: str = "REML",
        gamma: float = 1.0,
        select: bool = False,
        options: dict[str, Any] | None = None,
        random_state: _RandomState = None,
        auto: bool = False,
    ) -> None:
        self.formula, self.link, self.method, self.gamma = formula, link, method, gamma
        self.select, self.options, self.random_state = select, options, random_state
        self.auto = auto

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit or sample the model, and keep the result as `fit_`.

        Args:
            X: the covariates: a DataFrame, or an array of rows by columns.
            y: the class of each row.
            sample_weight: the prior weight of each row, as `weights` is for `GAM`.

        Returns:
            This estimator.

        Example:
            >>> from bayesgam.sklearn import GAMClassifier
            >>> data = bg.datasets.load("quakes")
            >>> model = GAMClassifier("s(mag)").fit(data[["mag"]], data["stations"] > 30)
            >>> model.classes_.tolist()
            [False, True]
        """
        with _as_data_errors():
            check_classification_targets(y)
            self.classes_, codes = np.unique(column_or_1d(y, warn=True), return_inverse=True)
        weights = _read_weights(sample_weight)
        if len(np.unique(codes[counted(weights, len(codes)) > 0])) < 2:
            raise DataError("y has only one class with weight, and a classifier needs two or more.")
        family = "binomial" if len(self.classes_) == 2 else "categorical"
        return self._fit(X, codes, sample_weight, family)

    def predict_proba(self, X: Any) -> Array:
        """Each row's probability of each class.

        Args:
            X: the covariates, with the columns that `fit` had: a table, a list of records, or one
                row as a dict.

        Returns:
            An array of rows by classes, in the order of `classes_`.

        Example:
            >>> from bayesgam.sklearn import GAMClassifier
            >>> data = bg.datasets.load("quakes")
            >>> model = GAMClassifier("s(mag)").fit(data[["mag"]], data["stations"] > 30)
            >>> model.predict_proba(pd.DataFrame({"mag": [4.7]})).round(1).tolist()
            [[0.5, 0.5]]
        """
        chance = self._mean(X)
        return chance if chance.ndim > 1 else np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> Array:
        """The likeliest class of each row.

        Args:
            X: the covariates, as for `predict_proba`.

        Returns:
            An array with one of `classes_` for each row.

        Example:
            >>> from bayesgam.sklearn import GAMClassifier
            >>> data = bg.datasets.load("quakes")
            >>> model = GAMClassifier("s(mag)").fit(data[["mag"]], data["stations"] > 30)
            >>> model.predict(pd.DataFrame({"mag": [4.2, 5.2]})).tolist()
            [False, True]
        """
        if np.isnan(chances := self.predict_proba(X)).any():
            raise DataError(
                "X has missing values, for which there is no class. Impute them, or pass "
                "options={'missing': 'effect'}."
            )
        return self.classes_[chances.argmax(axis=1)]
