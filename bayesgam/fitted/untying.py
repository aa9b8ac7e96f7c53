"""Turn the mode or the draws of tied responses into an ordinary fit for each of them."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesgam.assembly.joint.tying import TiedPart
from bayesgam.fitted.draws import Draws
from bayesgam.fitted.estimate import Estimate
from bayesgam.fitted.fitted import Fitted
from bayesgam.linalg.arrow import spread_block
from bayesgam.linalg.mapped import rows_on_cells
from bayesgam.observations.warped_likelihood import warp_derivatives, warp_mixing
from bayesgam.problem.joint.likelihood import TiedResponse
from bayesgam.problem.joint.problem import TiedProblem
from bayesgam.state import Array
from bayesgam.structure.design import Design
from bayesgam.structure.structure import Structure, Ties

_STEP = 1e-6  # of a central difference in the hyperparameters


class _Response:
    """One tied response, with the structure that its fit reports."""

    def __init__(self, problem: TiedProblem, part: TiedPart, posed: TiedResponse) -> None:
        self.whole, self.part, self.posed = problem, part, posed
        working, borrowings = part.assembly.structure, part.borrowings
        ties = Ties(
            terms=tuple(each.placed.label for each in borrowings if each.is_tied),
            loadings=tuple(part.loadings),
            repeated=tuple(each.placed.label for each in borrowings if each.is_rescaled),
        )
        changed = {each.placed.term: each.reported_term() for each in borrowings}
        self.structure: Structure = replace(working.with_terms(changed), ties=ties)

    def hyper(self, joint: Array) -> Array:
        """Its hyperparameters, from the joint model's along the last axis."""
        structure, theta = self.structure, joint[..., self.whole.structure.first_scalar :]
        loadings = self.whole.linear.loadings(theta)
        hyper = np.zeros((*joint.shape[:-1], len(structure.hyper_names)))
        for placed, borrowing in zip(structure.placed, self.part.borrowings, strict=True):
            hyper[..., placed.hyper] = borrowing.reported_parameters(joint, loadings)
        for name, number in self.part.loadings.items():
            hyper[..., structure.hyper_names.index(name)] = loadings[..., number]
        hyper[..., structure.first_scalar :] = theta[..., self.posed.scalars]
        return hyper

    def fitted(self, result: Estimate | Draws, joint_mark: int) -> Fitted:
        marks = zlib.crc32(self.part.name.encode(), joint_mark), joint_mark
        return Fitted(self.structure, self.part.assembly.table, result, marks=marks)


def _responses(problem: TiedProblem) -> list[_Response]:
    pairs = zip(problem.tied.responses, problem.linear.responses, strict=True)
    return [_Response(problem, part, posed) for part, posed in pairs]


def _joint_mark(problem: TiedProblem, draws: Array | None = None) -> int:
    words = " ".join(f"{part.name} {part.assembly.rows}" for part in problem.tied.responses)
    values = b"" if draws is None else draws[0, :4].astype(np.float32).tobytes()
    return zlib.crc32(words.encode() + values)


def _edf_shares(problem: TiedProblem, beta: Array, theta: Array) -> list[sparse.csr_array]:
    """For each response, its coefficients' shares in the edf of the joint model's.

    A coefficient that several responses read is divided by the information that each has of it.
    """
    weights, parts = problem.structure.column_weights(beta), []
    for each, matrix in zip(problem.linear.responses, problem.linear.matrices(theta), strict=True):
        information = each.problem.linear.expand(matrix @ weights, theta[each.scalars]).information
        sizes = np.abs(information.diagonal()) + 1e-100
        parts.append(sparse.diags_array(sizes) @ matrix.power(2))
    totals = sparse.diags_array(1 / (sum(part.sum(axis=0) for part in parts) + 1e-300))
    return [sparse.csr_array(part @ totals) for part in parts]


def _to_model(design: Design) -> sparse.csr_array:
    """`Design.to_model` as a matrix."""
    size, change = design.structure.size, design.change - np.eye(len(design.change))
    parametric = sparse.eye_array(size) + spread_block(change, design.parametric, size)
    return sparse.csr_array(design.structure.shift_matrix() @ parametric)


def untie_mode(problem: TiedProblem, mode: Estimate) -> list[tuple[Fitted, Array]]:
    """Each response's fit, and a root of its hyperparameters' covariance.

    A response's coefficients M(λ)·β are made linear in both, so V has the loadings' uncertainty.
    """
    structure, beta = problem.structure, mode.coefficients
    theta = mode.hyper[structure.first_scalar :]
    weights = problem.with_shared_shapes(beta, structure.column_weights(beta))
    slopes = sparse.eye_array(len(beta), format="csr")
    if (is_warped := problem.with_shared_shapes(0 * beta, 1 + 0 * beta)).any():
        jacobian = warp_derivatives(structure, warp_mixing(structure), beta)[0]
        change = jacobian.block - np.eye(len(jacobian.block))
        slopes += sparse.diags_array(is_warped) @ spread_block(change, jacobian.places, len(beta))
    assert mode.hyper_covariance is not None
    variances, axes = np.linalg.eigh(mode.hyper_covariance)
    steps = _STEP * axes.T

    found = []
    matrices, shares = problem.linear.matrices(theta), _edf_shares(problem, beta, theta)
    for response, matrix, share in zip(_responses(problem), matrices, shares, strict=True):
        to_model = _to_model(response.posed.problem.design)
        moves = to_model @ response.posed.map.moves(weights) * problem.linear.loading_slopes(theta)
        estimate = _with_covariances(mode, sparse.csr_array(to_model @ matrix @ slopes), moves)
        change = response.hyper(mode.hyper + steps) - response.hyper(mode.hyper - steps)
        hyper_root = change.T / (2 * _STEP) * np.sqrt(np.maximum(variances, 0))
        hyper, edf = response.hyper(mode.hyper), share @ mode.edf
        scalar_root = None
        if mode.scalar_root is not None and response.structure.scalars:
            scalar_root = mode.scalar_root[response.posed.scalars]
        count = len(np.unique(response.posed.map.varying.loadings))
        reads = sparse.csr_array(matrix != 0).astype(float)
        estimate = replace(
            estimate,
            coefficients=to_model @ (matrix @ weights),
            hyper=hyper,
            hyper_covariance=hyper_root @ hyper_root.T,
            scalar_root=scalar_root,
            edf=edf,
            reference_edf=reads @ mode.reference_edf / reads.sum(axis=1).clip(1),
            corrected_edf=float(edf.sum() * mode.corrected_edf / mode.edf.sum() + count),
            criterion_scale=float(np.exp(2 * response.structure.log_sigma(hyper))),
            coefficient_priors=None,
        )
        found.append((response.fitted(estimate, _joint_mark(problem)), hyper_root))
    return found


def _with_covariances(
    mode: Estimate, matrix: sparse.csr_array, moves: sparse.csr_array
) -> Estimate:
    """The covariances of matrix·β + moves·θ. The loadings move with the root's last columns."""
    root, scalar_root = matrix @ mode.root, mode.scalar_root
    count = 0 if scalar_root is None else scalar_root.shape[1]
    last = slice(root.shape[1] - count, None)
    if scalar_root is not None:
        root[:, last] += moves @ scalar_root[: moves.shape[1]]
    cells = np.arange(0) if mode.cells is None else mode.cells.ravel()
    rows, cell_map = rows_on_cells(matrix, cells)
    border = np.delete(np.arange(matrix.shape[0]), rows)
    joint_border = np.delete(np.arange(matrix.shape[1]), cells)
    of_border, following = matrix[border][:, joint_border], mode.root[joint_border, last]
    given_scalars = mode.frequentist - following @ following.T
    frequentist = of_border @ (of_border @ given_scalars).T
    frequentist += root[border, last] @ root[border, last].T
    correction = None if mode.correction is None else matrix @ mode.correction
    moved = replace(mode, root=root, correction=correction, frequentist=frequentist)
    moved = replace(moved, joint_border=len(joint_border))
    if len(rows):
        return replace(moved, cells=rows[:, None], cell_map=cell_map)
    return replace(moved, cells=None, cell_roots=None, cell_precision=None)


def untie_draws(problem: TiedProblem, draws: Draws, typical_edf: Array | None) -> list[Fitted]:
    """Each response's fit. `typical_edf` is by coefficient, and None for a prior."""
    structure, shape = problem.structure, draws.hyper.shape[:2]
    beta = draws.coefficients.reshape(-1, structure.size)
    theta = draws.hyper.reshape(len(beta), -1)[:, structure.first_scalar :]
    weights = problem.with_shared_shapes(beta, structure.column_weights(beta))
    loadings, responses = problem.linear.loadings(theta), _responses(problem)
    edf: Sequence[Array] = [np.full((*shape, len(r.structure.placed)), np.nan) for r in responses]
    if typical_edf is not None:
        shares = _edf_shares(problem, beta.mean(axis=0), np.median(theta, axis=0))
        sizes = sparse.diags_array(np.abs(typical_edf) + 1e-9) @ _by_term(structure)
        edf = [
            draws.edf / sizes.sum(axis=0) @ (_by_term(each.structure).T @ share @ sizes).toarray().T
            for each, share in zip(responses, shares, strict=True)
        ]
    log_prior = sum(v if v.ndim == 2 else v.sum(axis=-1) for v in draws.log_prior.values())

    found = []
    for response, of_terms in zip(responses, edf, strict=True):
        standardized = response.posed.map.at_draws(weights.T, loadings.T)
        coefficients = response.posed.problem.to_model(standardized).T
        own = replace(
            draws,
            coefficients=np.ascontiguousarray(coefficients).reshape(*shape, -1),
            hyper=response.hyper(draws.hyper),
            edf=of_terms,
            reml_hyper=None if draws.reml_hyper is None else response.hyper(draws.reml_hyper),
            prior_curves=_prior_curves(response, draws),
            log_prior={"joint": np.asarray(log_prior)} if draws.log_prior else {},
        )
        found.append(response.fitted(own, _joint_mark(problem, draws.coefficients)))
    return found


def _by_term(structure: Structure) -> sparse.csr_array:
    """The indicators of each coefficient's term."""
    sizes = [placed.term.size for placed in structure.placed]
    return sparse.eye_array(len(sizes), format="csr")[np.repeat(np.arange(len(sizes)), sizes)]


def _prior_curves(response: _Response, draws: Draws) -> dict[str, Array]:
    """Those of the τ that the response has just as they were sampled."""
    names, joint_names = response.structure.hyper_names, response.whole.structure.hyper_names
    curves = {}
    for placed, each in zip(response.structure.placed, response.part.borrowings, strict=True):
        for own, joint in zip(placed.hyper, each.unchanged_taus, strict=False):
            if joint_names[joint] in draws.prior_curves:
                curves[names[own]] = draws.prior_curves[joint_names[joint]]
    return curves
