"""Tests of linear claims about the coefficients."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesgam.errors import FormulaError, ModelError, suggest
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Call, Literal, Name, Node, label
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.results.inference.large_terms import covariance_times
from bayesgam.results.inference.parameters import wald_df
from bayesgam.results.inference.significance import has_collapsed, squared_length
from bayesgam.state import Array
from bayesgam.terms.parametric import INTERCEPT

JOINTLY = "jointly"


def judge(
    fitted: Fitted, claims: Any, values: Any, interval: Interval, unconditional: bool
) -> pd.DataFrame:
    """A row for each claim, with its left side less its right, and one for all claims jointly."""
    names, matrix, right = _read(fitted.structure.coefficient_names, claims, values)
    belief = fitted.belief(unconditional)
    sets = [[row] for row in range(len(names))]
    if len(names) > 1:
        sets.append(_independent_rows(matrix, right))
    if belief.root is None:
        table, tests = _of_draws(matrix @ belief.column_weights - right[:, None], sets, interval)
    else:
        gaps = matrix @ belief.centre - right
        table, tests = _of_mode(fitted, belief, matrix, gaps, sets, interval)
    result = pd.concat([pd.DataFrame(table, columns=COLUMNS), tests], axis=1)
    return result.set_axis([*names, JOINTLY][: len(result)])


def _of_draws(
    draws: Array, sets: list[list[int]], interval: Interval
) -> tuple[Array, pd.DataFrame]:
    """Summaries of a posterior's draws of each claim, and a tail share for each set of claims."""
    shares = []
    for rows in sets:
        centre = draws[rows].mean(axis=1)
        gaps = draws[rows] - centre[:, None]
        if len(rows) == 1:  # so that it agrees with the equal-tailed interval
            shares.append(2 * min(np.mean(draws[rows] > 0), np.mean(draws[rows] < 0)))
        else:
            shares.append(np.mean(squared_length(gaps, gaps) > squared_length(centre, gaps)))
    return describe(draws, interval), pd.DataFrame({"df": map(len, sets), "p_value": shares})


def _of_mode(
    fitted: Fitted,
    belief: Belief,
    matrix: Array,
    gaps: Array,
    sets: list[list[int]],
    interval: Interval,
) -> tuple[Array, pd.DataFrame]:
    """Normal or t intervals for each claim at a mode, and Wald's test of each set of claims."""
    df, root = wald_df(fitted), _root(belief, matrix)
    model_root = _root(fitted.with_sandwich(None).belief(), matrix)
    counts = np.array([len(rows) for rows in sets])
    squares = np.array(
        [
            np.nan
            if has_collapsed(root[rows], model_root[rows])
            else squared_length(gaps[rows], root[rows])
            for rows in sets
        ]
    )
    tests = {"df": counts, "chi2": squares, "p_value": scipy.stats.chi2.sf(squares, counts)}
    if df < np.inf:
        ratios = squares / counts
        tests = {"df": counts, "F": ratios, "p_value": scipy.stats.f.sf(ratios, counts, df)}
    sd = np.linalg.norm(root, axis=1)
    half = sd * scipy.stats.t.ppf(0.5 + interval.prob / 2, df)
    return np.column_stack([gaps, sd, gaps - half, gaps + half]), pd.DataFrame(tests)


def _root(belief: Belief, matrix: Array) -> Array:
    """A root of the covariance of matrix·β."""
    assert belief.root is not None
    if belief.cell_covariance is None:
        return matrix @ belief.root
    values, vectors = np.linalg.eigh(matrix @ covariance_times(belief, slice(None), matrix.T))
    return vectors * np.sqrt(np.maximum(values, 0))


def _independent_rows(matrix: Array, right: Array) -> list[int]:
    """The claims that do not follow from earlier ones, as a = c does from a = b and b = c."""
    sizes = np.abs(matrix).max(axis=0)
    scaled = matrix[:, sizes > 0] / sizes[sizes > 0]
    kept: list[int] = []
    for row in range(len(matrix)):
        multiples = np.linalg.lstsq(scaled[kept].T, scaled[row])[0]
        if np.linalg.norm(scaled[row] - multiples @ scaled[kept]) > 1e-9 * np.linalg.norm(
            scaled[row]
        ):
            kept.append(row)
        elif abs(multiples @ right[kept] - right[row]) > 1e-9 * np.abs(right).max():
            raise ModelError(f"Claim {row + 1} contradicts those before it. Remove one of them.")
    return kept


def _read(known: Sequence[str], claims: Any, values: Any) -> tuple[list[str], Array, Array]:
    """The claims' names, and the matrix and the right side of their equations."""
    claims = [claims] if isinstance(claims, str) else claims
    if isinstance(claims, list | tuple) and claims and all(isinstance(c, str) for c in claims):
        if values is not None:
            raise ModelError("values is for a matrix. In text, write the value: 'x = 2'.")
        names, rows = list(claims), np.array([_equation(known, claim) for claim in claims])
        matrix, right = rows[:, :-1], -rows[:, -1]
    else:
        names, matrix = _matrix(known, claims)
        try:
            right = np.broadcast_to(np.asarray(0 if values is None else values, float), len(names))
        except (TypeError, ValueError) as error:
            raise ModelError(f"values must be one number, or {len(names)} numbers.") from error
    for name, row, value in zip(names, matrix, right, strict=True):
        if not (row.any() and np.isfinite(row).all() and np.isfinite(value)):
            raise ModelError(f"The claim '{name}' needs finite numbers, and some coefficient.")
    return names, matrix, right


def _matrix(known: Sequence[str], claims: Any) -> tuple[list[str], Array]:
    """The names and the matrix of claims that are given as numbers."""
    if isinstance(claims, pd.Series | Mapping):
        claims = pd.DataFrame([dict(claims)], ["claim 1"])
    names = None
    if isinstance(claims, pd.DataFrame):
        for name in claims.columns.difference(known):
            raise ModelError(f"The model has no coefficient '{name}'. {suggest(name, known)}")
        names = list(map(str, claims.index))
        claims = claims.reindex(columns=known, fill_value=0)
    mend = f"Give text such as 'x = 0', or a matrix with the {len(known)} coefficients as columns."
    try:
        matrix = np.atleast_2d(np.asarray(claims, float))
    except (TypeError, ValueError) as error:
        raise ModelError(f"The claims cannot be read. {mend}") from error
    if matrix.shape[1:] != (len(known),) or not len(matrix):
        raise ModelError(f"The claims have the shape {matrix.shape}. {mend}")
    return names or [f"claim {row + 1}" for row in range(len(matrix))], matrix


def _equation(known: Sequence[str], claim: str) -> Array:
    """A claim's left side less its right: a factor for each coefficient, and then a constant."""
    places = {name: place for place, name in enumerate(known)}
    if INTERCEPT in places:
        places.setdefault("Intercept", places[INTERCEPT])
    # Names such as x:fb and log(x) are no expressions, so they are taken out first.
    present = sorted((name for name in places if name in claim), key=len, reverse=True)
    either = "|".join(map(re.escape, present)) or "(?!)"
    pattern = rf"`({either})`|(?<![\w.`:])({either})(?![\w.`:(])"
    text = re.sub(pattern, lambda found: f"`#{places[found[1] or found[2]]}`", claim)
    sides = re.split("==?", text)
    try:
        if len(sides) > 2:
            raise FormulaError("It has several '='. Give each claim as its own text, in a list.")
        rows = [_linear(known, parse(side)) for side in sides]
    except FormulaError as error:
        raise ModelError(f"The claim '{claim}' cannot be read. {error}") from error
    return rows[0] - sum(rows[1:])


def _linear(known: Sequence[str], node: Node) -> Array:
    """A parsed expression as a factor for each coefficient, and then a constant."""
    row = np.zeros(len(known) + 1)
    if isinstance(node, Literal) and isinstance(node.value, float):
        row[-1] = node.value
        return row
    if isinstance(node, Name) and node.name in (f"#{place}" for place in range(len(known))):
        row[int(node.name[1:])] = 1
        return row
    if not (isinstance(node, Call) and node.operator) or node.function == ":":
        name = re.sub(r"#(\d+)", lambda found: known[int(found[1]) % len(known)], label(node))
        raise FormulaError(f"The model has no coefficient '{name}'. {suggest(name, known)}")
    first, *rest = (_linear(known, argument) for argument in node.arguments)
    if node.function in ("(", "+"):
        return first + sum(rest)
    if node.function == "-":
        return first - sum(rest) if rest else -first
    if node.function == "*" and not first[:-1].any():
        return first[-1] * rest[0]
    if node.function in ("*", "/") and not rest[0][:-1].any():
        with np.errstate(all="ignore"):
            return first * rest[0][-1] if node.function == "*" else first / rest[0][-1]
    raise FormulaError("It must be an equation that is linear in the coefficients, as 2*a - b = 1.")
