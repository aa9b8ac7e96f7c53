"""The empirical Bayes fit: search for the hyperparameters, then the covariances and edf."""

from functools import partial

import numpy as np
from scipy import linalg, sparse

from bayesgam.assembly.plan import Route, fitting_route
from bayesgam.errors import ConvergenceWarning, listing, warn
from bayesgam.fitted.estimate import MOST_SCALAR_SD, Estimate
from bayesgam.linalg.arrow import Block, Square, Symmetric, among, sandwich
from bayesgam.linalg.band import BandInverse
from bayesgam.linalg.cells import BlockInverse
from bayesgam.linalg.factor import ArrowFactor, Factorization, damped
from bayesgam.problem.problem import Problem
from bayesgam.problem.weak_priors import with_weak_priors
from bayesgam.reml.bounds import bound_findings, vanishing_counts
from bayesgam.reml.criteria import Criterion
from bayesgam.reml.findings import Finding
from bayesgam.reml.floors import warn_of_floor
from bayesgam.reml.gaussian_passes import GaussianPasses
from bayesgam.reml.joint_passes import JointPasses
from bayesgam.reml.local_scales import missed_root
from bayesgam.reml.methods import Method
from bayesgam.reml.neighbourhoods import NeighbourhoodError
from bayesgam.reml.newton import Point, Search
from bayesgam.reml.prior_conflict import warn_of_prior_conflict
from bayesgam.reml.search import optimize
from bayesgam.reml.singular import singular_findings
from bayesgam.reml.start import GUARD_SD, check_rows, guarded_precision
from bayesgam.reml.unbounded import (
    INTERVAL_DROP,
    separation_message,
    unbounded_coefficients,
    vanishing_chances,
    vanishing_spread,
)
from bayesgam.state import Array
from bayesgam.terms.base import Role
from bayesgam.terms.smooth import basis_axes


def estimate(problem: Problem, method: Method) -> Estimate:
    """Fit a problem by a method, with a warning for each thing that makes the fit doubtful."""
    problem = with_weak_priors(problem, for_mode=True)
    structure, fixed = problem.structure, guarded_precision(problem)
    for each in problem.responses:
        if each.separated:
            warn(separation_message(each) + " This fit holds them finite with a weak prior.")

    if inexact := [prior.key for prior in problem.priors.others]:
        warn(
            f"fit() replaces the prior of {listing(inexact)} by a normal one; sample() uses it as "
            "given."
        )
    penalties = [placed.term.penalty for placed in structure.penalized]
    if any(penalty and penalty.local and not penalty.local.adapts for penalty in penalties):
        warn("fit() replaces a lasso or horseshoe prior by a ridge; sample() uses it as given.")

    check_rows(problem)
    if vanishing := vanishing_spread(problem):
        warn(vanishing)
    search, point = _optimize(problem, fixed, method)
    warn_of_floor(problem, point.at)
    warn_of_prior_conflict(problem, point.at)
    if not vanishing and (unbounded := unbounded_coefficients(problem, point.at, INTERVAL_DROP)):
        for found in unbounded:
            warn(f"{found.message} This fit gives it a weak prior.")
            fixed[found.places] = GUARD_SD**-2
        search, point = _optimize(problem, fixed, method)
    for message in vanishing_chances(problem, point.at):
        warn(message)
    with np.errstate(all="ignore"):
        return _finish(problem, search, point, method.name)


def _optimize(problem: Problem, fixed: Array, method: Method) -> tuple[Search, Point]:
    """The criterion's minimum, by the route that the plan chooses.

    `fixed` is the precision of the normal priors on unpenalized coefficients.
    """
    criterion_of = partial(method.criterion, fixed=fixed)
    route = fitting_route(problem)
    if route is Route.GAUSSIAN:
        return GaussianPasses(problem, criterion_of).optimize()
    if route is Route.JOINT:
        return JointPasses(problem, criterion_of).optimize()
    return optimize(criterion_of(problem))


def _finish(exact: Problem, search: Search, point: Point, method: str) -> Estimate:
    """The covariances and edf at the optimum, in the coordinates that users see.

    The search may have been of a working model of the `exact` problem.
    """
    criterion, at = search.criterion, point.at
    problem = criterion.problem
    structure = problem.structure
    beta = at.inner.beta
    theta = at.hyper[criterion.scalars]
    converged = _check_convergence(search, point, method)

    prior = criterion.prior(at.hyper).precision
    information = problem.likelihood.expand(beta, theta, expected=True).information
    factor = damped(information + prior)
    if not structure.models_only_mu and isinstance(information, np.ndarray):
        information = _without_negative_curvature(information, factor)
        factor = damped(information + prior)
    # With F = I − V·prior, these are the diagonals of F and of 2F − F².
    edf = 1 - product_diagonal(factor.inverse, prior)
    reference_edf = 1 - product_diagonal(sandwich(factor.inverse, prior), prior)

    # Scales that follow the data add to the covariance, and to the degrees of freedom.
    missed = missed_root(structure, at.hyper, beta, factor)
    missed_edf = float(np.sum(missed * (information @ missed))) if missed.size else 0.0

    # The Pearson estimate replaces the criterion's σ, and each τ follows so that λ stays.
    stretch = _scale_ratio(criterion, beta, theta, edf.sum() + missed_edf) ** 0.5
    hyper = at.hyper.copy()
    if structure.sigma_place is not None:
        hyper[[*range(len(structure.penalty_names)), structure.sigma_place]] += np.log(stretch)

    correction = hyper_covariance = None
    shared = np.zeros((len(hyper), 0))
    corrected_edf = edf.sum()
    if criterion.is_likelihood:
        hyper_covariance, correction, shared = _smoothing_uncertainty(
            search, point, factor, stretch
        )
        extra = np.sum(correction * (information @ correction)) / stretch**2
        corrected_edf = min(edf.sum() + extra, reference_edf.sum())

    root = problem.to_model(factor.root * stretch)
    cells = structure.cells
    border = np.delete(root, cells.flat, axis=0) if cells else root
    frequentist = border @ (factor.root.T @ information @ factor.root) @ border.T
    if isinstance(criterion, NeighbourhoodError):
        root, sampling_root = map(problem.to_model, criterion.roots(at, factor.root, stretch**2))
        frequentist = sampling_root @ sampling_root.T
    root = np.hstack([root, problem.to_model(missed * stretch)]) if missed.size else root
    if shared.size:
        following = problem.to_model(at.inner.curvature.solve(at.drift.T @ shared))
        root = np.hstack([root, following])
        following = np.delete(following, cells.flat, axis=0) if cells else following
        frequentist += following @ following.T
    findings = (
        *bound_findings(exact, search, point, edf),
        *vanishing_counts(exact, search, point, hyper_covariance),
        *singular_findings(search, point, information),
        *(Finding(*each, warns=True) for each in structure.observation_model.findings_of_mode),
    )
    for finding in findings:
        if finding.warns:
            warn(finding.message)
    cell_inverse = factor.cell_inverse if isinstance(factor, ArrowFactor) else None
    return Estimate(
        method=method,
        gamma=criterion.gamma,
        score=float(at.score),
        converged=converged,
        steps=search.steps,
        findings=tuple((each.check, each.ok, each.message) for each in findings),
        coefficients=problem.to_model(beta),
        root=root,
        correction=None if correction is None else problem.to_model(correction),
        frequentist=frequentist,
        scalar_root=shared[structure.first_scalar :] if shared.size else None,
        hyper=hyper,
        hyper_covariance=hyper_covariance,
        edf=edf,
        reference_edf=reference_edf,
        corrected_edf=float(corrected_edf) + missed_edf,
        criterion_scale=float(
            np.exp(2 * structure.log_sigma(at.hyper if criterion.is_likelihood else hyper))
        ),
        coefficient_priors=np.array([problem.priors.mean, problem.priors.precision]),
        cells=cells.places if cells else None,
        crossed_groupings=cells.crossed_groupings if cells else None,
        cell_precision=(
            problem.design.cell_precision_to_model(among(information + prior, cells.flat))
            / stretch**2
            if cells and cells.general
            else None
        ),
        cell_roots=problem.design.cell_roots_to_model(cell_inverse.roots) * stretch
        if isinstance(cell_inverse, BlockInverse)
        else None,
        band_factor=(
            cell_inverse.factor / stretch if isinstance(cell_inverse, BandInverse) else None
        ),
    )


def _check_convergence(search: Search, point: Point, method: str) -> bool:
    """Whether both the coefficients and the hyperparameters converged, with a warning if not."""
    if search.has_converged(point):
        return True
    reason = f"largest gradient {np.abs(search.unfinished(point)).max(initial=0):.2g}"
    if not (point.at.inner.converged and search.is_settled):
        reason = "in its coefficients"
    elif search.ran_out:
        reason += " when its steps ran out"
    warn(
        f"The {method} fit did not converge ({reason}), so its numbers may be wrong. Simplify "
        "the model, lower k, or try another link.",
        ConvergenceWarning,
    )
    return False


def _without_negative_curvature(information: Array, factor: Factorization) -> Array:
    """An observed information I, with its negative eigenvalues relative to I + prior set to zero.

    Those eigenvalues sum to the edf. A negative one would make the posterior wider than the prior,
    and the frequentist covariance indefinite. They do not depend on the coordinates.
    """
    shares, vectors = np.linalg.eigh(factor.root.T @ information @ factor.root)
    negative = shares < -1e-6
    directions = linalg.solve_triangular(factor.root, vectors[:, negative], trans="T")
    return information - (directions * shares[negative]) @ directions.T


def product_diagonal(matrix: Symmetric, prior: Square | Block) -> Array:
    """The diagonal of matrix·prior, from the few entries that the prior precision has."""
    entries = sparse.coo_array(prior)
    products = matrix[entries.row, entries.col] * entries.data
    return np.bincount(entries.row, products, entries.shape[0])


def _scale_ratio(criterion: Criterion, beta: Array, theta: Array, edf: float) -> float:
    """The Pearson estimate of φ with Fletcher's (2012) correction, over the criterion's φ."""
    problem = criterion.problem
    structure, n = problem.structure, problem.count
    if (
        structure.sigma_place is None
        or (criterion.is_likelihood and not structure.family.exponential)
        or not structure.models_only_mu
    ):
        return 1.0
    is_as_nlme = not structure.observation_model.has_linear_mean and structure.family.normal_errors
    if is_as_nlme and structure.penalized:  # which keeps the σ of ML too
        return 1.0
    if n - edf < 1e-3:
        mend = "Lower k."
        if structure.reported:
            mend = "A latent process leaves no noise: for a series, use ar1() errors instead."
        warn(f"The fit interpolates the data, so its scale and intervals are unreliable. {mend}")
        return 1.0
    pearson, skew = problem.pearson(beta, theta)
    return max(float(pearson / (n - edf) / (1 + max(skew / n, -0.9))), 1e-30)


def _smoothing_uncertainty(
    search: Search, point: Point, factor: Factorization, stretch: float
) -> tuple[Array, Array, Array]:
    """The hyperparameters' covariance, and a root of what it adds to V (Wood, Pya, Säfken 2016).

    The first part follows β̂ as they move, and the second follows the Cholesky root of V. The last
    result is a root of the part of their covariance that V itself takes in, which the second lacks.
    """
    matrix, at, precision = search.space.matrix, point.at, search.criterion.precision
    hessian = search.hessian(point, exact=True)
    values, vectors = np.linalg.eigh(hessian)
    # A flat direction gets the variance of a vague prior, whose square root is 100 in log τ.
    spread = matrix @ vectors / np.sqrt(np.maximum(values, 1e-4))
    shared, rest = _split_by_scalars(search.criterion.problem, spread)
    first = at.inner.curvature.solve(at.drift.T @ rest[:, values > 1e-4])
    # The root is far from linear in log λ, so here its variance is kept below 10.
    tamed = (vectors / np.sqrt(np.maximum(values, 0) + 0.4))[: search.space.smoothing]
    jacobian = matrix[:, : search.space.smoothing].T @ precision.jacobian(at.hyper)
    root = factor.root if precision.wide else _root_in_bases(search.criterion.problem, factor.root)
    parts = [first]
    for entries in np.linalg.qr(tamed.T, mode="r") @ jacobian if tamed.size else ():
        inner = root.T @ (precision.with_entries(entries) @ root)
        parts.append(stretch * root @ (np.triu(inner, 1) + np.diag(np.diag(inner) / 2)))
    if precision.wide:  # the cells' roots, which so many groups pin down, are taken as fixed
        return spread @ spread.T, np.hstack(parts), shared
    sizes, total = np.sqrt(factor.inverse.diagonal()), sum(part @ part.T for part in parts)
    values, vectors = np.linalg.eigh(total / sizes / sizes[:, None])
    kept = values > 1e-12 * values.max(initial=0)
    return spread @ spread.T, sizes[:, None] * vectors[:, kept] * np.sqrt(values[kept]), shared


def _root_in_bases(problem: Problem, root: Array) -> Array:
    """The root of V that is upper triangular in the smooths' constrained bases.

    How a Cholesky root moves depends on its coordinates, and these are mgcv's.
    """
    if not len(root):  # a submodel without any coefficient, which older SciPy cannot solve for
        return root
    axes = np.eye(len(root))
    for placed in problem.structure.placed:
        # Groups' curves and fields keep their coordinates.
        if (
            placed.term.role is Role.SMOOTH
            and (transform := placed.term.basis_transform) is not None
        ):
            axes[np.ix_(placed.places, placed.places)] = basis_axes(transform)
    return root @ np.linalg.qr(linalg.solve_triangular(root, axes))[0]


def _split_by_scalars(problem: Problem, root: Array) -> tuple[Array, Array]:
    """Roots of the covariance that goes with the family's scalars, and of what is left given them.

    A scalar on a plateau, such as a share of zeros near 0, is far from normal on the scale of its
    link. Its sd is therefore limited.
    """
    structure = problem.structure
    if not (structure.family.joint_uncertainty and structure.scalars):
        return root[:, :0], root
    in_units = root[structure.first_scalar :] / structure.scalar_units[:, None]
    _, sds, directions = np.linalg.svd(in_units, full_matrices=False)
    shared = root @ directions.T
    return shared * np.minimum(1, MOST_SCALAR_SD / sds), root - shared @ directions
