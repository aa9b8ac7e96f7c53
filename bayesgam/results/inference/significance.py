"""Tests that a term is zero, at the mode (Wood 2013a for smooths, 2013b for random effects)."""

import numpy as np
import pandas as pd
import scipy
from scipy import linalg

from bayesgam.fitted.estimate import LEAST_SD_RATIO, POOLED, Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.fitted.remembered import remembered
from bayesgam.fitted.shifted import shifted_mode
from bayesgam.linalg.arrow import Square
from bayesgam.predictors.placed import Placed
from bayesgam.results.inference.large_terms import covariance_times, large_test, terms_in_cells
from bayesgam.results.inference.parameters import wald_df
from bayesgam.state import Array
from bayesgam.structure.constraints import free_directions
from bayesgam.structure.precision import Precision
from bayesgam.structure.structure import Structure
from bayesgam.terms.base import Role
from bayesgam.terms.penalty import adapts

_MOST_DENSE = 600  # coefficients of a term in cells
_MOST_ENTRIES = 1e7  # in its rows of V
_MOST_WORK = 2e6  # the number of such terms times that of all coefficients


def term_tests(fitted: Fitted) -> pd.DataFrame:
    """A table with a test that each term is zero, for every term but the intercept.

    A shape has no test. Nor has a term with an estimated ρ, range, share or local scales: where the
    term is zero, those are chosen to suit the noise, and the test would reject far too often.

    Under a sandwich all are Wald's tests. Groups have none, and nor has a term of which the
    clusters leave some part without variance.
    """
    labels, values = tests_by_term(fitted)
    columns = ["edf", "ref_df", "F" if wald_df(fitted) < np.inf else "chi2", "p_value"]
    return pd.DataFrame(values, list(labels), columns, copy=True)


@remembered("term tests")
def tests_by_term(fitted: Fitted) -> tuple[tuple[str, ...], Array]:
    """The labels and the rows of `term_tests`."""
    fitted = shifted_mode(fitted)
    estimate, structure = fitted.result, fitted.structure
    assert isinstance(estimate, Estimate)
    df, rows = wald_df(fitted), {}
    information = fitted.likelihood.expand(
        fitted.belief().centre, fitted.theta, expected=True
    ).information
    large, sandwich = terms_in_cells(fitted), fitted.sandwich
    for placed in structure.placed:
        beta, root = estimate.coefficients[placed.places], estimate.root[placed.places]
        penalty = placed.term.penalty
        has_no_test = bool(placed.warp or (penalty and penalty.reported) or adapts(penalty))
        is_random = placed in large or bool(placed.group_variables)
        if sandwich and sandwich.kind != POOLED:
            has_no_test |= is_random or has_collapsed(sandwich.root[placed.places], root)
        if structure.ties:  # whose other rows have a share in the null distribution
            has_no_test |= placed in large or placed.term.free == 0
        is_robust = sandwich is not None and not is_random
        if sandwich and is_robust:
            root = sandwich.root[placed.places]
        if has_no_test:
            test = (np.nan, np.nan, np.nan)
        elif placed in large:
            test = _test_in_cells(fitted.with_sandwich(None), information, placed, len(large), df)
        elif placed.term.free == 0 and not is_robust:
            kept = placed.places - np.sum(fitted.belief().cell_places < placed.places[0])
            frequentist = estimate.frequentist[np.ix_(kept, kept)]
            test = _variance_test(fitted, placed, root @ estimate.root.T, frequentist, df)
        elif placed.term.penalty is None:
            test = _wald_test(structure, placed, beta, root, df)
        else:
            rank = min(estimate.reference_edf[placed.places].sum(), len(beta))
            test = _smooth_test(
                beta, root, information[np.ix_(placed.places, placed.places)], rank, df
            )
        if placed.term.variables:
            rows[placed.label] = (
                fitted.edf[placed],
                test[0],
                test[1] / (test[0] if df < np.inf else 1),
                test[2],
            )
    return tuple(rows), np.array(list(rows.values()), dtype=float).reshape(-1, 4)


def _wald_test(
    structure: Structure, placed: Placed, beta: Array, root: Array, df: float
) -> tuple[float, float, float]:
    """In the directions that any constraints leave. There is none if those rule out zero."""
    if structure.constraints:
        free = free_directions(structure, placed.places)
        if (
            not free.size
            or np.linalg.norm(beta - free @ (free.T @ beta)) > 1e-6 * np.abs(beta).max()
        ):
            return np.nan, np.nan, np.nan
        beta, root = free.T @ beta, free.T @ root
    statistic = float(squared_length(beta, root))
    return len(beta), statistic, tail(statistic, np.ones(len(beta)), df)


def squared_length(values: Array, root: Array) -> Array:
    """vᵀ(RRᵀ)⁻¹v, where R is `root` and v is `values` or each of its columns."""
    triangle = np.linalg.qr(root.T, mode="r")
    return np.sum(linalg.solve_triangular(triangle, values, trans="T") ** 2, axis=0)


def has_collapsed(root: Array, model_root: Array) -> bool:
    """Whether a sandwich's `root` leaves some direction almost none of the model's variance."""
    relative = linalg.solve_triangular(np.linalg.qr(model_root.T, mode="r"), root, trans="T")
    return bool(linalg.svdvals(relative).min(initial=1) < LEAST_SD_RATIO)


def _test_in_cells(
    fitted: Fitted, information: Square, placed: Placed, count: int, df: float
) -> tuple[float, float, float]:
    """Test a term whose coefficients are cells, of which the fit has `count`.

    A term of some hundreds of coefficients gets the dense test, from its rows of V.
    """
    estimate, places, total = fitted.result, placed.places, fitted.structure.size
    assert isinstance(estimate, Estimate)
    if count * total > _MOST_WORK:
        return np.nan, np.nan, np.nan
    if len(places) > _MOST_DENSE or len(places) * total > _MOST_ENTRIES:
        return large_test(fitted, information, placed, df)
    rows = covariance_times(fitted.belief(), places, np.eye(len(places))).T
    if placed.term.free == 0:
        return _variance_test(fitted, placed, rows, rows @ (information @ rows.T), df)
    rank = min(estimate.reference_edf[places].sum(), len(places))
    root = _square_root(rows[:, places]).T
    of_term = information[np.ix_(places, places)]
    return _smooth_test(estimate.coefficients[places], root, of_term, rank, df)


def _square_root(matrix: Array) -> Array:
    """R with RᵀR the positive part of a symmetric matrix."""
    values, vectors = linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def _smooth_test(
    beta: Array, root: Array, information: Array, rank: float, df: float
) -> tuple[float, float, float]:
    """A Wald test on the leading components of the fitted values, the last taken fractionally."""
    factor = _square_root(information)
    vectors, values, _ = linalg.svd(factor @ root, full_matrices=False)
    rank = float(np.clip(rank, 1, (values > 1e-7 * values[0]).sum()))
    whole, part = int(rank), rank % 1
    z = (vectors.T @ factor @ beta)[: whole + 1] / values[: whole + 1].clip(1e-300)
    if part < 1e-9:
        statistic = float(z[:whole] @ z[:whole])
        return rank, statistic, tail(statistic, np.ones(whole), df)
    base, cross = (
        z[:whole] @ z[:whole] + part * z[whole] ** 2,
        np.sqrt(2 * part * (1 - part)) * z[whole - 1] * z[whole],
    )
    first = (1 + part + np.sqrt(1 - part**2)) / 2
    multiples = np.array([*[1.0] * (whole - 1), first, 1 + part - first])
    # The signs of eigenvectors are arbitrary, so both versions of the statistic count equally.
    return (
        rank,
        float(base),
        (tail(base + cross, multiples, df) + tail(base - cross, multiples, df)) / 2,
    )


def _variance_test(
    fitted: Fitted, placed: Placed, covariance: Array, frequentist: Array, df: float
) -> tuple[float, float, float]:
    """The likelihood ratio for a fully penalized term, with other random effects left random.

    `covariance` has the term's rows of V, and `frequentist` its block of the covariance of β̂.
    """
    structure, estimate = fitted.structure, fitted.result
    places = placed.places
    assert isinstance(estimate, Estimate)
    precision = Precision(structure)
    penalty = precision.with_entries(precision.values(estimate.hyper))
    # In units of each coefficient's sd, since those of slopes and intercepts may lie far apart.
    sds = np.sqrt(covariance[:, places].diagonal())
    sizes = np.outer(sds, sds)
    prior = penalty[places][:, places].toarray()
    marginal = _square_root(np.linalg.inv(covariance[:, places] / sizes) - prior * sizes) / sds
    null = frequentist.copy()
    for other in structure.placed:
        if other is not placed and other.term.role in (Role.RANDOM, Role.LATENT):
            cross = covariance[:, other.places]
            null += cross @ (penalty[other.places][:, other.places] @ cross.T)
    multiples = linalg.eigvalsh(marginal @ null @ marginal.T)
    multiples = multiples[multiples > 1e-10 * multiples.max()]
    statistic = float(np.sum((marginal @ estimate.coefficients[places]) ** 2))
    return (
        max(len(multiples), 1),
        statistic,
        tail(statistic, multiples, df) if len(multiples) else 1.0,
    )


def tail(value: float, multiples: Array, df: float = np.inf) -> float:
    """P(Σ mᵢχ²₁ > value·χ²_df/df) for the `multiples` m, from the moment generating function.

    The path leaves the saddle point on a ray into the right half plane, along which the integrand
    dies away without oscillating, so even tiny probabilities keep their relative accuracy.
    """
    if not value > 1e-12 * multiples.max():
        return 1.0
    value, multiples = value / multiples.max(), multiples / multiples.max()
    if np.ptp(multiples) == 0:
        count = len(multiples)
        return float(
            scipy.stats.f.sf(value / count, count, df)
            if df < np.inf
            else scipy.stats.chi2.sf(value, count)
        )

    def exponent(s: complex) -> complex:
        scale = s * value if df == np.inf else df / 2 * np.log1p(2 * s * value / df)
        return -np.log(1 - 2 * s * multiples).sum() / 2 - scale - np.log(s)

    saddle = scipy.optimize.minimize_scalar(
        lambda s: exponent(s).real, bounds=(0, 0.5), options={"xatol": 1e-9}
    ).x
    ray, top = min(saddle, 0.5 - saddle) * np.exp(1.35j), exponent(saddle).real
    area = scipy.integrate.quad(
        lambda t: (ray * np.exp(exponent(saddle + ray * np.exp(t)) - top + t)).imag,
        -25,
        40,
        points=(-3, 0, 3),
        limit=200,
    )[0]
    return float(np.clip(np.exp(top) * area / np.pi, 0, 1))
