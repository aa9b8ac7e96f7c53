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

from bayesgam.errors import DataError, FormulaError, ModelError, choose, each_warning_once, warn
from bayesgam.formula.specs import read_formula
from bayesgam.formula.syntax import Name, spell
from bayesgam.model import GAM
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

    @_as_data_errors()
    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """X as a checked DataFrame, in which an array's columns are named x0, x1, ..."""
        if not isinstance(X, pd.DataFrame):
            X = (
                X.to_pandas()
                if hasattr(X, "to_pandas")
                else check_array(X, dtype=None, ensure_min_samples=1 + reset)
            )
        validate_data(self, X, reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", [f"x{place}" for place in range(X.shape[1])])
        frame = pd.DataFrame(X).infer_objects().set_axis(list(names), axis=1)
        if reset and self.formula is None:  # which would read every column
            _refuse_containers(frame)
        return frame

    def _fit(self, X: Any, y: Array, sample_weight: Any, family: str) -> Self:
        frame = self._frame(X, reset=True)
        if len(y) != len(frame):
            raise DataError(f"X has {len(frame)} rows, but y has {len(y)}.")
        weights = _read_weights(sample_weight)
        right, penalties = self.formula, None
        if right is None:
            right, penalties = _default_formula(frame, weights)
        if not isinstance(right, str) or read_formula(right).response is not None:
            raise FormulaError(
                "An estimator takes the right side of a formula, such as 's(x0) + x1'."
            )
        self._check_options()
        model = GAM(
            f"`{_TARGET}` ~ {right.strip().removeprefix('~')}",
            frame.assign(**{_TARGET: y}),
            family,
            link=self.link,
            weights=weights,
            select=self.select,
            paraPen=penalties,
            **(self.options or {}),
        )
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

    def _check_options(self) -> None:
        if not isinstance(self.options, Mapping | None):
            raise ModelError("options must be a dict of arguments of GAM, such as {'knots': ...}.")
        for name in self.options or ():
            choose("key of options", name, ("knots", "priors", "context"))

    def _mean(self, X: Any) -> Array:
        if not hasattr(self, "fit_"):
            raise _NotFitted(f"This {type(self).__name__} is not fitted yet. Call fit(X, y) first.")
        frame = self._frame(X, reset=False)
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


def _counted(weights: Array | None, size: int) -> Array:
    """The weights as floats; ones where there are none, or none that `GAM` will accept."""
    is_valid = weights is not None and weights.shape == (size,) and weights.dtype.kind in "biuf"
    if weights is None or not is_valid or not (weights >= 0).all() or not weights.any():
        return np.ones(size)
    return weights.astype(float)


def _default_formula(
    frame: pd.DataFrame, weights: Array | None
) -> tuple[str, dict[str, Any] | None]:
    """A right side, and any `paraPen`: a smooth of each column, or for wide data a ridge."""
    counts = _counted(weights, len(frame))
    is_numeric = all(dtype.kind in "iuf" for dtype in frame.dtypes)
    rows = len(frame[counts > 0].drop_duplicates())
    if not is_numeric or rows > 1 + frame.shape[1]:
        return " + ".join(_default_term(column) for _, column in frame.items()), None
    warn(
        f"{rows} distinct rows are too few to smooth {frame.shape[1]} columns, so each is linear, "
        "with a ridge penalty of 1 per standard deviation. For another model, give a formula."
    )
    names = [spell(Name(str(name))) for name in frame]
    is_complete = frame.notna().all(axis=1).to_numpy()
    values, shares = frame.to_numpy(float)[is_complete], counts[is_complete]
    gaps = values - shares @ values / shares.sum()
    variances = shares @ gaps**2 / shares.sum()
    penalties = {
        name: {"S": [np.array([[variance or 1.0]])], "sp": [1.0]}
        for name, variance in zip(names, variances, strict=True)
    }
    return " + ".join(names), penalties


def _default_term(column: pd.Series) -> str:
    name, distinct = spell(Name(str(column.name))), column.nunique()
    smooth = column.dtype.kind in "iufMm" and distinct > 3
    return f"s({name}, k={min(10, distinct)})" if smooth else name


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
        options: a dict with any of `GAM`'s arguments knots, priors and context.
        random_state: a whole number or a NumPy generator, which seeds NUTS.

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
    ) -> None:
        self.formula, self.family, self.link, self.method = formula, family, link, method
        self.gamma, self.select, self.options, self.random_state = (
            gamma,
            select,
            options,
            random_state,
        )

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
            X: the covariates, with the columns that `fit` had.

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
        options: a dict with any of `GAM`'s arguments knots, priors and context.
        random_state: a whole number or a NumPy generator, which seeds NUTS.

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
    ) -> None:
        self.formula, self.link, self.method, self.gamma = formula, link, method, gamma
        self.select, self.options, self.random_state = select, options, random_state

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
        if len(np.unique(codes[_counted(weights, len(codes)) > 0])) < 2:
            raise DataError("y has only one class with weight, and a classifier needs two or more.")
        family = "binomial" if len(self.classes_) == 2 else "categorical"
        return self._fit(X, codes, sample_weight, family)

    def predict_proba(self, X: Any) -> Array:
        """Each row's probability of each class.

        Args:
            X: the covariates, with the columns that `fit` had.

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
            X: the covariates, with the columns that `fit` had, and no missing values.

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
            raise DataError("X has missing values, for which there is no class. Impute them first.")
        return self.classes_[chances.argmax(axis=1)]
