"""A mode's belief for answers that read the family's scalars, such as σ, θ or a cut point.

mgcv's N(β̂, V) holds those at their estimates. The mean of a Gaussian response barely depends on σ,
but its 97th centile does.
"""

from functools import cached_property

import numpy as np
from scipy import special

from bayesgam.fitted.belief import Belief
from bayesgam.fitted.estimate import MOST_SCALAR_SD, Estimate
from bayesgam.fitted.fitted import Fitted, once_per_fit
from bayesgam.fitted.remembered import remembered
from bayesgam.fitted.shaped_draws import within_shapes
from bayesgam.state import Array

_STEP = 1e-4  # of a central difference in a scalar


def with_uncertain_scalars(fitted: Fitted, belief: Belief) -> Belief:
    """One of the fit's own beliefs, with the scalars' uncertainty if it lacks that."""
    estimate = fitted.result
    if not isinstance(estimate, Estimate) or not fitted.structure.scalars:
        return belief
    if (estimate.sandwich or estimate).scalar_root is not None:
        return belief
    return _JointBelief(fitted, belief)


def for_new_responses(fitted: Fitted, belief: Belief) -> Belief:
    """A belief with uncertain scalars, and the heavier tails that an estimated σ gives."""
    structure, joint = fitted.structure, with_uncertain_scalars(fitted, belief)
    if not isinstance(fitted.result, Estimate) or not structure.models_only_mu:
        return joint
    if structure.sigma_place is not None:
        return _StudentBelief(joint, structure.sigma_place, fitted.residual_df)
    is_plain = structure.family.underlying is structure.family  # not censored, and no known errors
    if is_plain and [parameter.name for parameter in structure.scalars] == ["sigma"]:
        variance = scalar_covariance(fitted)[0, 0]
        return _StudentBelief(joint, structure.first_scalar, 0.5 / variance)
    return joint


def follows_scalars(fitted: Fitted) -> bool:
    """Whether a mode's weights are to move with its scalars. A mean is orthogonal to dispersion."""
    estimate, structure = fitted.result, fitted.structure
    if not isinstance(estimate, Estimate) or structure.family.dispersed or fitted.all_rows:
        return False
    return bool(structure.scalars)


def scalar_covariance(fitted: Fitted) -> Array:
    """The covariance of a mode's scalars, on the scale of their links."""
    estimate = fitted.result
    assert isinstance(estimate, Estimate)
    if estimate.hyper_covariance is None:  # GCV, which has no curvature in σ
        is_sigma = [parameter.name == "sigma" for parameter in fitted.structure.scalars]
        return np.diag(is_sigma) * 0.5 / min(fitted.residual_df, fitted.count)
    first = fitted.structure.first_scalar
    return estimate.hyper_covariance[first:, first:]


class _MovedBelief(Belief):
    """Another belief with its draws moved. Its centre and its `root` stay, given the scalars."""

    def __init__(self, plain: Belief) -> None:
        self._plain = plain
        self.centre = plain.centre
        self.hyper_centre = plain.hyper_centre
        self.root = plain.root
        self.cell_covariance = plain.cell_covariance
        self.cell_places = plain.cell_places
        self.shape = plain.shape
        self.row_width = plain.row_width
        self.stream = plain.stream
        self.hyper_covariance = plain.hyper_covariance

    @property
    def order(self) -> Array | slice:
        return self._plain.order


class _JointBelief(_MovedBelief):
    """The scalars are normal on the scale of their links, and the coefficients follow them."""

    def __init__(self, fitted: Fitted, plain: Belief) -> None:
        super().__init__(plain)
        self._fitted = fitted
        units = fitted.structure.scalar_units[:, None]
        variances, axes = np.linalg.eigh(scalar_covariance(fitted) / units / units.T)
        self._scalar_root = units * axes * np.sqrt(np.clip(variances, 0, MOST_SCALAR_SD**2))

    @cached_property
    def _noise(self) -> Array:
        """The standard normal values behind the scalars, as draws by scalars."""
        return self.mirrored_noise("scalars", len(self._scalar_root))

    @cached_property
    def _hyper(self) -> Array:
        moves = self._noise @ self._scalar_root.T
        return self._plain.hyper + np.pad(moves, [(0, 0), (self._fitted.structure.first_scalar, 0)])

    @property
    def hyper(self) -> Array:
        return self._hyper

    @cached_property
    def _column_weights(self) -> Array:
        fitted, structure = self._fitted, self._fitted.structure
        if not follows_scalars(fitted):
            return self._plain.column_weights
        following = weights_by_scalars(fitted) @ self._scalar_root
        conditional = fitted.belief(False, self.stream.seed)
        weights = conditional.column_weights + following @ self._noise.T
        assert self.root is not None and conditional.root is not None
        if (correction := self.root[:, conditional.root.shape[1] :]).size:
            # The unconditional covariance already holds what the weights gain by following.
            rest = _root_of_difference(correction, following)
            weights += rest @ self.mirrored_noise("smoothing", rest.shape[1]).T
        return within_shapes(structure, self.centre, self.root, weights)

    @property
    def column_weights(self) -> Array:
        return self._column_weights


def _root_of_difference(whole: Array, part: Array) -> Array:
    """A root of whole·wholeᵀ − part·partᵀ, less any negative eigenvalues."""
    both = np.hstack([whole, part])
    sizes = np.maximum(np.linalg.norm(both, axis=1, keepdims=True), 1e-300)
    axes, triangle = np.linalg.qr(both / sizes)
    signs = np.repeat([1, -1], [whole.shape[1], part.shape[1]])
    values, vectors = np.linalg.eigh(triangle * signs @ triangle.T)
    return sizes * (axes @ vectors) * np.sqrt(np.maximum(values, 0))


class _StudentBelief(_MovedBelief):
    """σ² is σ̂²·df/χ², and the weights' errors grow with σ. A normal response then has a t."""

    def __init__(self, plain: Belief, place: int, df: float) -> None:
        """`place` is that of log σ among the hyperparameters."""
        super().__init__(plain)
        self._place = place
        self._df = max(df, 1.0)

    @cached_property
    def _ratios(self) -> Array:
        """σ/σ̂, in the order of the held draws of σ, so that it stays correlated with the rest."""
        ranks = np.argsort(np.argsort(self._plain.hyper[:, self._place], kind="stable"))
        return np.sqrt(self._df / special.chdtri(self._df, (ranks + 0.5) / len(ranks)))

    @cached_property
    def _hyper(self) -> Array:
        hyper = self._plain.hyper.copy()
        hyper[:, self._place] = self.hyper_centre[self._place] + np.log(self._ratios)
        return hyper

    @property
    def hyper(self) -> Array:
        return self._hyper

    @cached_property
    def _column_weights(self) -> Array:
        centre = self.centre[:, None]
        return centre + (self._plain.column_weights - centre) * self._ratios

    @property
    def column_weights(self) -> Array:
        return self._column_weights


@remembered("weights by scalars")
@once_per_fit
def weights_by_scalars(fitted: Fitted) -> Array:
    """How a mode's column weights follow the family's scalars: V·∂score/∂θ, with a column each."""
    belief, theta = fitted.with_sandwich(None).belief(), fitted.theta

    def score(theta: Array) -> Array:
        return fitted.likelihood.expand(belief.centre, theta).score

    changes = [score(theta + step) - score(theta - step) for step in _STEP * np.eye(len(theta))]
    return belief.covariance_times(np.transpose(changes)) / (2 * _STEP)
