"""Tests and covariances of large terms, whose coefficients are cells, from sparse solves."""

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from bayesgam import limits
from bayesgam.fitted.belief import Belief
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.arrow import Square, among, stored
from bayesgam.linalg.sparse_factor import SparseInverse
from bayesgam.observations.warped_likelihood import warp_derivatives, warp_mixing
from bayesgam.predictors.cell_choice import MANY_EFFECTS
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.structure.precision import Precision

_PROBES = 64
_LEAST_PROBES = 4
_CHUNK = 2_000_000  # entries of a temporary array


def terms_in_cells(fitted: Fitted) -> list[Placed]:
    """The terms whose coefficients are cells.

    A saved mode may have other cells than its structure would choose, so the mode decides.
    """
    result = fitted.result
    if not isinstance(result, Estimate):
        return list(fitted.structure.in_cells)
    inside = np.zeros(fitted.structure.size, dtype=bool)
    inside[np.arange(0) if result.cells is None else result.cells] = True
    return [placed for placed in fitted.structure.penalized if inside[placed.places[-1]]]


def covariance_times(belief: Belief, places: Array | slice, columns: Array) -> Array:
    """V[:, places]·columns, where V is the covariance of all coefficients."""
    assert belief.root is not None and belief.cell_covariance is not None
    whole = np.zeros((len(belief.root), *columns.shape[1:]))
    whole[places] = columns
    return belief.covariance_times(whole)


class LargeTest:
    """Wood's (2013b) test that a term is zero, with all other penalized terms left random.

    With V the term's covariance and P its prior precision, the statistic is β̂ᵀ(V⁻¹ − P)β̂. Its null
    distribution is Σ d²·χ²₁, over the eigenvalues d of the term's block D of V·information.
    """

    def __init__(self, fitted: Fitted, information: Square, placed: Placed) -> None:
        self.belief = fitted.belief()
        self.places = placed.places
        self.information = sparse.csr_array(stored(information))[:, placed.places]
        precision = Precision(fitted.structure)
        prior = precision.with_entries(precision.values(self.belief.hyper_centre))
        # The term's precision given all else is near V⁻¹.
        self.given_rest = self.information[placed.places] + among(prior, placed.places)

    def _shrunk(self, columns: Array) -> Array:
        """D·columns."""
        return covariance_times(self.belief, slice(None), self.information @ columns)[self.places]

    def statistic(self) -> float:
        """β̂ᵀ(V⁻¹ − P)β̂, computed as β̂ᵀV⁻¹Dβ̂, which is accurate even where τ is near zero."""

        def times(vector: Array) -> Array:
            return covariance_times(self.belief, self.places, vector)[self.places]

        beta = self.belief.centre[self.places]
        covariance = LinearOperator(self.given_rest.shape, times, dtype=float)
        solved, failed = cg(covariance, beta, rtol=1e-9, maxiter=500, M=self.given_rest)
        return np.nan if failed else float(solved @ self._shrunk(beta))

    def power_sums(self) -> list[float]:
        """Σd², Σd⁴ and Σd⁶, as Hutchinson's traces in coordinates where D is nearly symmetric."""
        count = int(np.clip(_CHUNK // len(self.belief.centre), _LEAST_PROBES, _PROBES))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.places), count))
        image = SparseInverse.of(self.given_rest).root_times(signs)
        dual = self.given_rest @ image
        sums = []
        for _ in range(3):
            image = self._shrunk(self._shrunk(image))
            sums.append(float(np.sum(dual * image)) / count)
        return sums


def large_test(
    fitted: Fitted, information: Square, placed: Placed, residual_df: float
) -> tuple[float, float, float]:
    """Test that a large term is zero: its size, the statistic and the p-value.

    The null distribution is taken to be the shifted and scaled χ² that has three cumulants right.
    """
    if fitted.observation_model.prior_correlation_root is not None:  # so no term stands alone
        return np.nan, np.nan, np.nan
    test = LargeTest(fitted, information, placed)
    try:
        statistic, (first, second, third) = test.statistic(), test.power_sums()
    except np.linalg.LinAlgError:  # where the likelihood is not log-concave
        return np.nan, np.nan, np.nan
    scale, df = third / second, second**3 / third**2
    chi2 = max(df + (statistic - first) / scale, 0)
    if residual_df == np.inf:
        return len(placed.places), statistic, float(scipy.stats.chi2.sf(chi2, df))
    # The estimated σ² divides the shift of that χ² too, so its error counts for more.
    share = scale * df / first
    return (
        len(placed.places),
        statistic,
        float(scipy.stats.f.sf(chi2 / df, df, residual_df * share**2)),
    )


def covered_places(fitted: Fitted) -> Array:
    """The coefficients that `covariance()` covers: all but those of the largest terms."""
    estimate, structure = fitted.result, fitted.structure
    assert isinstance(estimate, Estimate)
    left_out = terms_in_cells(fitted)
    if estimate.cell_precision is not None:
        left_out = _too_large(left_out, structure.size)
    places = np.concatenate([np.arange(0), *(placed.penalized for placed in left_out)])
    return np.delete(np.arange(structure.size), places)


def _too_large(terms: list[Placed], size: int) -> list[Placed]:
    """The terms that `covariance()` leaves out, of those whose coefficients are cells.

    They are large fields and series, the largest grouping unless there is a large Markov random
    field, and more groupings if too many coefficients would remain.
    """
    groupings: dict[tuple[str, ...], list[Placed]] = {}
    processes = []
    for placed in terms:
        if placed.term.grouping:
            groupings.setdefault(placed.group_variables, []).append(placed)
        else:
            processes.append(placed)

    def count(some: list[Placed]) -> int:
        return sum(len(placed.penalized) for placed in some)

    has_field = any(placed.term.region_band for placed in processes)
    found = processes if has_field or count(processes) > MANY_EFFECTS else []
    for rank, grouping in enumerate(sorted(groupings.values(), key=count, reverse=True)):
        is_largest = rank == 0 and not has_field and count(grouping) > MANY_EFFECTS
        if is_largest or size - count(found) > limits.COEFFICIENTS:
            found = found + grouping
    return found


def covariance_among(fitted: Fitted, kind: str, places: Array) -> Array:
    """A mode's covariance at some of the `covered_places`.

    The frequentist kind is V·information·V.
    """
    estimate, belief = fitted.result, fitted.belief(kind == "unconditional")
    assert isinstance(estimate, Estimate) and belief.root is not None
    is_border = ~np.isin(places, belief.cell_places)
    if is_border.all():
        root = belief.root[places]
        return _frequentist(fitted, estimate, places) if kind == "frequentist" else root @ root.T
    information = None
    if kind == "frequentist":
        information = fitted.likelihood.expand(belief.centre, fitted.theta, True).information
    parts = []
    for chunk in np.array_split(places, 1 + len(places) * len(belief.centre) // _CHUNK):
        columns = covariance_times(belief, chunk, np.eye(len(chunk)))
        if information is not None:
            columns = covariance_times(belief, slice(None), information @ columns)
        parts.append(columns[places])
    matrix = np.hstack(parts)
    if kind == "frequentist":
        matrix[np.ix_(is_border, is_border)] = _frequentist(fitted, estimate, places[is_border])
    return (matrix + matrix.T) / 2


def _frequentist(fitted: Fitted, estimate: Estimate, border: Array) -> Array:
    """The frequentist covariance of coefficients that are not cells.

    Under a shape, it is carried from the coefficients to the column weights by the warp's slopes.
    """
    structure = fitted.structure
    if not any(placed.warp for placed in structure.placed):
        return estimate.frequentist
    jacobian, _ = warp_derivatives(structure, warp_mixing(structure), estimate.coefficients)
    units = 1.0 * (np.arange(structure.size)[:, None] == border)
    slopes = (jacobian @ units)[border]
    return slopes @ estimate.frequentist @ slopes.T
