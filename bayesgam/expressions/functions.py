"""The functions that a formula may call. Nothing outside these tables is ever run."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import linalg, special

from bayesgam import limits
from bayesgam.state import Array
from bayesgam.tables.columns import (
    Column,
    Factor,
    as_factor,
    as_levels,
    level_name,
    logical,
    to_column,
)

Remember = Callable[[Callable[[], Any]], Any]  # computes on the training data, and recalls later


def _fold(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: functools.reduce(function, values)


def adstock(x: Array, decay: Array, normalize: Any = False) -> Array:
    """Σ decayˡ·xₗ over the columns of a matrix, which `normalize` divides by Σ decayˡ."""
    if x.ndim != 2:
        raise ValueError("it takes a matrix, as bayesgam.lagged makes")
    weights = np.power(decay, np.arange(x.shape[1]))
    return (x * weights).sum(axis=1) / (weights.sum(axis=-1) if normalize else 1)


ELEMENTWISE: dict[str, Any] = {
    "+": _fold(np.add),
    "-": lambda a, b=None: -a if b is None else a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: np.divide(a, b),
    "^": lambda a, b: np.power(a, b),
    "%%": lambda a, b: np.mod(a, b),
    "%/%": lambda a, b: np.floor_divide(a, b),
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "round": lambda x, digits=0: np.round(x, int(digits)),
    "pmin": _fold(np.minimum),
    "pmax": _fold(np.maximum),
    "minimum": _fold(np.minimum),
    "maximum": _fold(np.maximum),
    "adstock": adstock,
    "cbind": lambda *columns: np.column_stack(np.broadcast_arrays(*columns)),
}
_UNARY: dict[str, Callable[..., Any]] = {
    **{
        n: getattr(np, n) for n in ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign")
    },
    **{n: getattr(np, n) for n in ("floor", "ceil", "trunc", "sin", "cos", "tan", "tanh")},
    **{n: getattr(np, n) for n in ("sinh", "cosh", "asin", "acos", "atan", "asinh", "atanh")},
    "ceiling": np.ceil,
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
    "lgamma": special.gammaln,
}
# A ufunc would take a second argument as the array to overwrite.
ELEMENTWISE |= {name: (lambda f: lambda x: f(x))(function) for name, function in _UNARY.items()}
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
}
SUMMARIES: dict[str, Callable[[Array], Any]] = {
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sum": np.sum,
    "sd": lambda x: np.std(x, ddof=1),
    "var": lambda x: np.var(x, ddof=1),
}


def summarize(name: str, x: Array, na_rm: Any = False, trim: float = 0) -> float:
    """The rows are complete, so `na.rm` matters only where an expression is undefined."""
    if trim and (name != "mean" or not 0 < trim < 0.5):
        raise ValueError("trim is for the mean, and must lie between 0 and 0.5")
    x = np.ravel(x)
    x = x[~np.isnan(x)] if na_rm else x
    return float(scipy.stats.trim_mean(x, trim) if trim else SUMMARIES[name](x))


def poly(remember: Remember, x: Array, degree: float = 1, raw: float = 0) -> Array:
    """R's orthonormal polynomials, by their three-term recurrence."""
    if degree < 1 or degree != int(degree) or degree > 50:
        raise ValueError("the degree must be a whole number from 1 to 50")
    if raw:
        return x[:, None] ** np.arange(1, int(degree) + 1)

    def recurrence() -> Array:
        if degree >= len(np.unique(x)):
            raise ValueError("the degree must be less than the number of distinct values")
        steps, before, current, norm = [], 0 * x, np.full(len(x), len(x) ** -0.5), 0.0
        for _ in range(int(degree)):
            centre = np.sum(x * current**2)
            after = (x - centre) * current - norm * before
            steps.append((centre, norm, norm := np.linalg.norm(after), len(x) ** -0.5))
            before, current = current, after / norm
        return np.array(steps)

    steps = remember(recurrence)
    columns = [0 * x, np.full(len(x), steps[0, 3])]
    for centre, last, norm, _ in steps:
        columns.append(((x - centre) * columns[-1] - last * columns[-2]) / norm)
    return np.column_stack(columns[2:])


def scale(remember: Remember, x: Array, center: Any = True, scale: Any = True) -> Array:
    def moments() -> Array:
        middle = x.mean() if center is True else float(center)
        spread = np.sqrt(np.sum((x - middle) ** 2) / (len(x) - 1)) if scale is True else scale
        return np.array([middle, spread or float(scale is False)])

    middle, spread = remember(moments)
    return (x - middle) / spread


def _spline(remember: Remember, x: Array, inner: float, knots: Any, ends: Any, degree: int) -> Any:
    def place() -> Array:
        limits.check_size("A regression spline", inner, len(x))
        low, high = (x.min(), x.max()) if ends is None else ends
        shares = np.linspace(0, 1, max(int(inner), 0) + 2)[1:-1]
        within = np.quantile(x[(x >= low) & (x <= high)], shares) if knots is None else knots
        return np.sort(np.concatenate([[low, high] * (degree + 1), np.atleast_1d(within)]))

    placed = remember(place)
    return scipy.interpolate.BSpline(placed, np.eye(len(placed) - degree - 1)[:, 1:], degree)


def bs(
    remember: Remember,
    x: Array,
    df: float = 0,
    knots: Any = None,
    degree: float = 3,
    Boundary_knots: Any = None,
) -> Array:
    """splines::bs, without its intercept."""
    if not 1 <= degree <= 10:
        raise ValueError("the degree must be from 1 to 10")
    return _spline(remember, x, df - degree, knots, Boundary_knots, int(degree))(x)


def ns(
    remember: Remember, x: Array, df: float = 1, knots: Any = None, Boundary_knots: Any = None
) -> Array:
    """splines::ns, without its intercept."""
    spline = _spline(remember, x, df - 1, knots, Boundary_knots, 3)
    ends = spline.t[[0, -1]]
    inside = np.clip(x, *ends)
    natural = linalg.qr(spline(ends, 2).T)[0][:, 2:]
    return (spline(inside) + spline(inside, 1) * (x - inside)[:, None]) @ natural


def clamp(remember: Remember, x: Array, lower: Any = None, upper: Any = None) -> Array:
    """x, held between two bounds. By default those are round numbers just beyond the data."""

    def bounds() -> Array:
        finite = x[np.isfinite(x)]
        low, high = just_beyond(finite.min(), finite.max())
        found = np.array([low if lower is None else lower, high if upper is None else upper], float)
        if not found[0] <= found[1]:
            raise ValueError("the lower bound must be a number below the upper one")
        return found

    return np.clip(x, *remember(bounds))


def just_beyond(low: float, high: float) -> tuple[float, float]:
    """Round numbers that widen a range by at most a hundredth at each end, and do not cross 0."""

    def below(value: float, has_floor: bool) -> float:
        size = min(high - low, value) if has_floor else high - low
        if not 0 < size < np.inf:
            return float(value)
        digits = 2 - int(np.floor(np.log10(size)))
        steps = np.ceil(round(value * 10.0**digits, 6)) - 1
        return min(round(float(steps / 10.0**digits), digits), float(value))

    return below(low, low >= 0), -below(-high, high <= 0)


LEARNED: dict[str, Callable[..., Array]] = {
    "poly": poly,
    "scale": scale,
    "bs": bs,
    "ns": ns,
    "clamp": clamp,
}


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = None) -> Factor:
    column = as_levels(to_column("factor()", x))
    if levels is not None:
        column = column.recode([level_name(level) for level in np.atleast_1d(levels)])
    if labels is not None:
        if levels is None or len(labels) != len(levels):
            raise ValueError("labels= needs levels= of the same length")
        names = [level_name(name) for name in labels]
        column = replace(column, levels=tuple(names)).recode(list(dict.fromkeys(names)))
    order = column.ordered if ordered is None else bool(ordered)
    return replace(column, ordered=order, origin="enum" if column.origin == "enum" else "declared")


CONTRASTS = {
    spelling: name
    for name in ("treatment", "sum", "helmert", "poly")
    for spelling in (name, name.title(), f"contr.{name}")
}


def with_contrasts(x: Any, *arguments: Any, **keywords: Any) -> Factor:
    """R's C(f, sum). With other arguments, it is `factor`."""
    kind = keywords.pop("contr", None)
    if kind is None and arguments and isinstance(arguments[0], str):
        kind, arguments = arguments[0], arguments[1:]
    if kind is not None and not (isinstance(kind, str) and kind in CONTRASTS):
        raise ValueError("the contrasts must be treatment, sum, helmert or poly")
    return replace(factor(x, *arguments, **keywords), contrasts=kind and CONTRASTS[kind])


def relevel(x: Any, ref: Any) -> Factor:
    column = factor(x)
    first = reference_level(column.levels, ref)
    return column.recode([first, *(level for level in column.levels if level != first)])


def reference_level(levels: tuple[str, ...], ref: Any) -> str:
    """As in R, a number is a position, counted from 1. One that cannot be is a level's name."""
    if np.ndim(ref) or isinstance(ref, Column):
        raise ValueError("ref must be one level, in quotes, or its position")
    is_position = not isinstance(ref, str | bool) and ref in range(1, len(levels) + 1)
    return levels[int(ref) - 1] if is_position else level_name(ref)


def without_unused(x: Any, levels: Any = None, *arguments: Any, **keywords: Any) -> Factor:
    """R's factor(), which drops the declared levels that do not occur, unless it is given some."""
    column = factor(x, levels, *arguments, **keywords)
    was_declared = isinstance(x, Factor) and x.origin in ("declared", "enum")
    return column.observed() if was_declared and levels is None else column


def is_text(value: Any) -> bool:
    return np.asarray(value).dtype.kind == "U"


def cut(x: Array, breaks: Any, *arguments: Any, **keywords: Any) -> Factor:
    """R's labels come third. Anything there but text is `right`."""
    labels = keywords.pop("labels", None)
    if arguments and is_text(arguments[0]):
        keywords |= dict(zip(("include_lowest", "right"), arguments[1:], strict=False))
        labels, arguments = arguments[0], ()
    bins = _bins(x, breaks, *arguments, **keywords)
    if labels is None:
        return bins
    if np.size(labels) != len(bins.levels):
        raise ValueError(f"labels= needs a name for each of the {len(bins.levels)} intervals")
    return factor(bins, bins.levels, np.atleast_1d(labels))


def _bins(x: Array, breaks: Any, right: Any = True, include_lowest: Any = False) -> Factor:
    if np.ndim(breaks) == 0:
        raise ValueError("give the breaks themselves, as in cut(x, c(0, 10, 20))")
    found = pd.cut(x, np.sort(breaks), bool(right), False, include_lowest=bool(include_lowest))
    if include_lowest and not right:  # which in R closes the last interval
        found = np.where(x == np.max(breaks), len(breaks) - 2, found)
    edges = [level_name(edge) for edge in np.sort(breaks)]
    pattern = "({},{}]" if right else "[{},{})"
    levels = tuple(pattern.format(*pair) for pair in zip(edges, edges[1:], strict=False))
    return Factor(np.nan_to_num(found, nan=-1).astype(np.int64), levels)


def interaction(*columns: Any, drop: Any = True) -> Factor:
    return _combinations(columns, ".")


def strata(*columns: Any) -> Factor:
    """The groups of rows that share a baseline hazard, named as in R's survival."""
    return _combinations(columns, ", ")


def _combinations(columns: tuple[Any, ...], separator: str) -> Factor:
    """Those that occur, with the first column's levels varying fastest."""
    factors = [as_factor(factor(column)) for column in columns]
    parts = np.array([f.codes for f in factors[::-1]])
    is_known = (parts >= 0).all(axis=0)
    distinct, known_codes = np.unique(parts[:, is_known], axis=1, return_inverse=True)
    names = [
        separator.join(f.levels[code] for f, code in zip(factors, row[::-1], strict=True))
        for row in distinct.T
    ]
    if len(set(names)) < len(names):
        raise ValueError(
            f"two combinations of levels get the same name; rename the levels with {separator!r}"
        )
    codes = np.full(len(is_known), -1)
    codes[is_known] = known_codes.ravel()
    return Factor(codes, tuple(names))


def among(x: Any, values: Any) -> Factor:
    column = factor(x)
    wanted = {level_name(value) for value in np.atleast_1d(values)}
    return logical(np.array([*(level in wanted for level in column.levels), False])[column.codes])


FACTORS: dict[str, Callable[..., Factor]] = {
    **dict.fromkeys(("factor", "droplevels"), without_unused),
    **dict.fromkeys(("as.factor", "as.character"), factor),
    **dict.fromkeys(("ordered", "as.ordered"), functools.partial(without_unused, ordered=True)),
    "C": with_contrasts,
    "relevel": relevel,
    "cut": cut,
    "interaction": interaction,
    "strata": strata,
    "%in%": among,
}
