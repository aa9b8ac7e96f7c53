"""Tests of claims about the coefficients. At a mode, a non-linear one is taken by its tangent."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesgam.autodiff.calculator import Calculator
from bayesgam.autodiff.jets import Jet, NumericOps
from bayesgam.errors import FormulaError, ModelError, suggest
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.fitted import Fitted
from bayesgam.formula.syntax import Node, names_in
from bayesgam.results.evaluation.bands import COLUMNS, Interval, describe
from bayesgam.results.inference.large_terms import covariance_times
from bayesgam.results.inference.parameters import wald_df
from bayesgam.results.inference.significance import has_collapsed, squared_length
from bayesgam.state import Array
from bayesgam.structure.claims import independent_rows, linear_row, read_equation
from bayesgam.structure.structure import Structure

JOINTLY = "jointly"


@dataclass(frozen=True)
class Claim:
    """row·β = right. If it has an `expression`, that is the tangent at the centre of the belief."""

    name: str
    row: Array
    right: float
    expression: Node | None = None

    @np.errstate(all="ignore")
    def draws(self, belief: Belief) -> Array:
        """Those of its left side less its right."""
        if self.expression is None:
            return self.row @ belief.column_weights - self.right
        values = {name: belief.column_weights[int(name[1:])] for name in names_in(self.expression)}
        found = Calculator(NumericOps).value(self.expression, values)
        if not np.isfinite(found).all():
            raise ModelError(
                f"The claim '{self.name}' is not finite in {np.mean(~np.isfinite(found)):.1%} of "
                "the draws. Keep its coefficients in range, by a link or a prior."
            )
        return np.asarray(found)


def judge(
    fitted: Fitted, claims: Any, values: Any, interval: Interval, unconditional: bool
) -> pd.DataFrame:
    """A row for each claim, with its left side less its right, and one for all claims jointly."""
    belief = fitted.belief(unconditional)
    read = read_claims(fitted, belief, claims, values)
    matrix, right = np.array([c.row for c in read]), np.array([c.right for c in read])
    sets = tested_sets(read)
    if belief.root is None:
        table, tests = of_draws(np.array([c.draws(belief) for c in read]), sets, interval)
    else:
        gaps = matrix @ belief.centre - right
        table, tests = _of_mode(fitted, belief, matrix, gaps, sets, interval)
    return as_table(read, table, tests)


def tested_sets(claims: Sequence[Claim]) -> list[list[int]]:
    """The places of the claims in each test: each alone, and then the independent ones jointly."""
    sets = [[row] for row in range(len(claims))]
    if len(claims) > 1:
        matrix, right = np.array([c.row for c in claims]), np.array([c.right for c in claims])
        sets.append(independent_rows(matrix, right, "claim"))
    return sets


def as_table(claims: Sequence[Claim], table: Array, tests: pd.DataFrame) -> pd.DataFrame:
    result = pd.concat([pd.DataFrame(table, columns=COLUMNS), tests], axis=1)
    return result.set_axis([*(claim.name for claim in claims), JOINTLY][: len(result)])


def of_draws(draws: Array, sets: list[list[int]], interval: Interval) -> tuple[Array, pd.DataFrame]:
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
    df, root = wald_df(fitted), root_of(belief, matrix)
    model_root = root_of(fitted.with_sandwich(None).belief(), matrix)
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


def root_of(belief: Belief, matrix: Array) -> Array:
    """A root of the covariance of matrix·β."""
    assert belief.root is not None
    if belief.cell_covariance is None:
        return matrix @ belief.root
    values, vectors = np.linalg.eigh(matrix @ covariance_times(belief, slice(None), matrix.T))
    return vectors * np.sqrt(np.maximum(values, 0))


def read_claims(fitted: Fitted, belief: Belief, claims: Any, values: Any) -> list[Claim]:
    structure = fitted.structure
    claims = [claims] if isinstance(claims, str) else claims
    if isinstance(claims, list | tuple) and claims and all(isinstance(c, str) for c in claims):
        if values is not None:
            raise ModelError("values is for a matrix. In text, write the value: 'x = 2'.")
        found = [_equation(structure, belief, text) for text in claims]
    else:
        names, matrix = read_matrix(structure.coefficient_names, claims)
        try:
            right = np.broadcast_to(np.asarray(0 if values is None else values, float), len(names))
        except (TypeError, ValueError) as error:
            raise ModelError(f"values must be one number, or {len(names)} numbers.") from error
        found = [Claim(*parts) for parts in zip(names, matrix, right, strict=True)]
    for claim in found:
        if not (claim.row.any() and np.isfinite(claim.row).all() and np.isfinite(claim.right)):
            raise ModelError(
                f"The claim '{claim.name}' needs finite numbers, and some coefficient."
            )
    return found


def read_matrix(known: Sequence[str], claims: Any) -> tuple[list[str], Array]:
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


@np.errstate(all="ignore")
def _equation(structure: Structure, belief: Belief, text: str) -> Claim:
    node = read_equation(structure, text, "claim")
    if (row := linear_row(structure.size, node)) is not None:
        return Claim(text, row[:-1], -row[-1])
    places = {name: int(name[1:]) for name in names_in(node)}
    jets = {name: Jet.variable(belief.centre[k], k, 1) for name, k in places.items()}
    try:
        tangent = Jet({(): 0.0}, 1) + Calculator(NumericOps).value(node, jets)
    except FormulaError as error:
        written = re.sub(r"#(\d+)", lambda k: structure.coefficient_names[int(k[1])], str(error))
        raise ModelError(f"The claim '{text}' cannot be read. {written}") from error
    row = np.zeros(structure.size)
    row[list(places.values())] = [tangent.derivative(k) for k in places.values()]
    return Claim(text, row, row @ belief.centre - tangent.value, node)
