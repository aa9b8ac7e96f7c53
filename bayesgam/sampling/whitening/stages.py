"""Choose the order in which coefficients are whitened, and which are factorized together.

Each stage is exact in its own τ, conditional on earlier stages and marginal over later ones at
their pilot τ. So the terms whose τ is least certain come first, and a term that is confounded with
a later, uncertain one shares its stage. Terms with a shape precede them all, each whole and alone,
so that the others can follow their column weights.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from bayesgam.linalg.arrow import Covariance
from bayesgam.linalg.factor import Factor, factorize
from bayesgam.predictors.placed import Placed
from bayesgam.problem.problem import Problem
from bayesgam.sampling.pilot import Pilot
from bayesgam.sampling.whitening.local_basis import is_band, to_basis_functions
from bayesgam.state import Array
from bayesgam.terms.penalty import Penalty, adapts

# Numbers of coefficients.
_CHEAP = 60  # in a Cholesky factorization that is never worth avoiding
_CHEAP_ISOTROPIC = 200  # in a term with equal variances that is whitened as a smooth would be
_MERGE_LIMIT = 130  # in one that is a matter of choice
_BLOCK_LIMIT = 400  # in one that a term's several penalties call for
_ROTATION_LIMIT = 1000
_MANY_GROUPS = 15

_COUPLING = 0.2  # canonical correlation times the sd of log τ, above which terms share a stage
_WELL_KNOWN = 0.4  # the sd of each log τ, below which the pilot's eigenvectors serve for all


@dataclass(frozen=True)
class Stage:
    """Coefficients in blocks of one width, each of which is factorized at every step.

    A rotated stage is first turned so that it is diagonal at the pilot, and has blocks of one. One
    with a `basis` is a single block, which is a band where the coefficients are basis·u.
    """

    places: Array
    width: int
    rotated: bool = False
    basis: Array | None = None


@dataclass(frozen=True, eq=False)
class _Part:
    """A term's penalized coefficients, or those under one of its penalties."""

    placed: Placed
    places: Array
    log_tau_sd: float  # the greatest among its hyperparameters
    isotropic: bool


def bounded_places(problem: Problem) -> Array:
    """The coefficients with bounded priors, which are sampled as they are, before all stages."""
    return np.concatenate([np.arange(0), *(p.places for p in problem.priors.others if p.bounded)])


def choose_stages(problem: Problem, pilot: Pilot) -> list[Stage]:
    """The stages in order. Any cells, or else any term with many groups, come last."""
    structure = problem.structure
    stages = [Stage(placed.places, placed.term.size) for placed in structure.placed if placed.warp]
    taken = np.concatenate([bounded_places(problem), *(stage.places for stage in stages)])

    # After all else, groups are exactly independent. Their τ is well known if they are many.
    terms = [placed for placed in structure.penalized if not placed.warp]
    groups = structure.cells.places if structure.cells else _many_groups(terms)
    terms = [placed for placed in terms if placed.places[-1] not in groups]

    band = None if groups.size else _band_stage(problem, pilot, terms)
    if band:
        taken = np.append(taken, band.places)
        terms = [placed for placed in terms if placed.places[-1] not in band.places]

    parts = [part for placed in terms for part in _parts(placed, pilot)]
    parts.sort(key=lambda part: -part.log_tau_sd)
    stages += map(_stage, _clusters(parts, factorize(pilot.information + pilot.penalty).inverse))
    if len(unpenalized := np.setdiff1d(np.flatnonzero(problem.unpenalized), taken)):
        stages.append(Stage(unpenalized, 1, rotated=True))
    if groups.size:
        stages.append(Stage(groups.ravel(), groups.shape[1]))
    return [*stages, band] if band else stages


def is_isotropic(penalty: Penalty | None) -> bool:
    """Whether the precision is a multiple of the identity, whatever its τ are."""
    return bool(penalty and penalty.diagonals is not None and are_level(penalty.diagonals))


def are_level(diagonals: Array) -> bool:
    """Whether each penalty, in a row, weighs all its coefficients alike."""
    return bool((np.ptp(diagonals, axis=1) <= 1e-12 * diagonals.max(axis=1)).all())


def _many_groups(terms: list[Placed]) -> Array:
    """The places of the largest grouped term, as groups by effects; empty unless it is large."""
    candidates = []
    for placed in terms:
        term = placed.term
        if term.grouping and term.size > (
            _CHEAP_ISOTROPIC if is_isotropic(term.penalty) else _CHEAP
        ):
            candidates.append(placed.places.reshape(-1, term.width))
    places = max(candidates, key=np.size, default=np.empty((0, 0)))
    return places if len(places) >= _MANY_GROUPS or places.size > _BLOCK_LIMIT else places[:0]


def _band_stage(problem: Problem, pilot: Pilot, terms: list[Placed]) -> Stage | None:
    """A stage of a smooth and the intercept, if their precision is a band in its B-splines."""
    whole = pilot.information + pilot.penalty
    for placed in terms:
        if (matrix := to_basis_functions(placed)) is None:
            continue
        places = placed.places
        if len(matrix) > len(places):
            if (model_matrix := problem.matrices.get(placed.predictor)) is None:  # a joint model
                continue
            first = model_matrix.dense[:, 0]
            if np.ptp(first) > 1e-8 or not problem.flat[model_matrix.dense_places[0]]:
                continue
            places = np.append(places, model_matrix.dense_places[0])
            matrix[:, -1] *= first[0]
        basis = np.linalg.inv(matrix)
        if is_band((basis.T @ whole[np.ix_(places, places)] @ basis)[None]):
            return Stage(places, len(places), basis=basis)
    return None


def _parts(placed: Placed, pilot: Pilot) -> list[_Part]:
    """A term as one part, or as one for each penalty if it is large and they do not overlap."""
    penalty = placed.term.penalty
    sds = pilot.hyper_sd[placed.hyper]
    is_large = len(placed.penalized) > _MERGE_LIMIT and not placed.term.grouping
    if is_large and penalty and (diagonals := penalty.diagonals) is not None:
        covered = diagonals > 0
        if (covered.sum(axis=0) == 1).all():
            return [
                _Part(placed, placed.penalized[mask], sd, are_level(diagonals[:, mask]))
                for mask, sd in zip(covered, sds, strict=True)
            ]
    return [_Part(placed, placed.penalized, sds.max(), is_isotropic(penalty))]


def _clusters(parts: list[_Part], covariance: Covariance) -> list[list[_Part]]:
    """The parts in clusters: the most confounded are joined first, while a cluster is small."""
    pairs = []
    for earlier, later in itertools.combinations(parts, 2):
        if len(earlier.places) + len(later.places) <= _MERGE_LIMIT:
            correlation = _canonical_correlation(covariance, earlier.places, later.places)
            pairs.append((correlation * min(later.log_tau_sd, 1), earlier, later))
    clusters = [[part] for part in parts]
    for coupling, *pair in sorted(pairs, key=lambda pair: -pair[0]):
        holders = [k for k, cluster in enumerate(clusters) if set(pair) & set(cluster)]
        size = sum(len(part.places) for k in holders for part in clusters[k])
        if coupling > _COUPLING and len(holders) == 2 and size <= _MERGE_LIMIT:
            clusters[holders[0]] += clusters.pop(holders[1])
    return clusters


def _stage(cluster: list[_Part]) -> Stage:
    """The cheapest kind of stage that whitens a cluster of parts well."""
    places = np.concatenate([part.places for part in cluster])
    size = len(places)
    if len(cluster) > 1:
        return Stage(places, size)
    part = cluster[0]
    term = part.placed.term
    if part.isotropic:
        return Stage(places, 1, rotated=size <= _ROTATION_LIMIT or not term.grouping)
    if term.grouping:
        is_many = len(term.grouping.members) >= _MANY_GROUPS or size > _BLOCK_LIMIT
        return Stage(places, term.width if size > _MERGE_LIMIT and is_many else size)
    assert term.penalty is not None
    if term.penalty.dense_matrices is not None:  # whose determinant needs a factorization anyway
        return Stage(places, size)
    if adapts(term.penalty):  # wavelets, which are nearly orthogonal
        return Stage(places, 1 if size > _CHEAP else size)
    is_smooth = term.penalty.diagonals is not None
    if size > _BLOCK_LIMIT or (is_smooth and size > _CHEAP and part.log_tau_sd < _WELL_KNOWN):
        return Stage(places, 1, rotated=is_smooth)
    return Stage(places, size)


def _canonical_correlation(covariance: Covariance, a: Array, b: Array) -> float:
    """The greatest correlation between combinations of the coefficients at `a` and at `b`."""
    left, right = (Factor(covariance[np.ix_(places, places)]).root for places in (a, b))
    return float(np.linalg.norm(left.T @ covariance[np.ix_(a, b)] @ right, 2))
