"""What must be known of a user's PyMC distribution. PyMC is loaded only if one is given."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesgam.errors import ModelError
from bayesgam.state import Array


def check_distribution(key: str, prior: Any) -> None:
    """Refuse anything but a continuous, unnamed distribution with valid parameters."""
    operation = getattr(getattr(prior, "owner", None), "op", None)
    if not hasattr(operation, "ndim_supp") or prior.name or "float" not in prior.dtype:
        raise ModelError(
            f"The prior for '{key}' must be a continuous PyMC distribution made with .dist(), such "
            "as pm.HalfNormal.dist(1)."
        )
    mend = "Give it numbers within their ranges, such as a positive scale."
    try:
        sample = draws_of(prior)
    except Exception as error:  # PyTensor and each distribution have errors of their own
        reason = str(error).partition("\n")[0]
        raise ModelError(f"The prior for '{key}' cannot be drawn ({reason}). {mend}") from error
    if sample is None:
        return
    if kind_of(prior) == "normal":
        spread = _normal_parameters(key, prior)[1]
    else:
        spread = sample.max(axis=0) > sample.min(axis=0)
    if np.isnan(sample).any() or not np.all(spread):
        raise ModelError(f"The prior for '{key}' has no spread, or a parameter is NaN. {mend}")


def _normal_parameters(key: str, prior: Any) -> list[Array]:
    """The mean and the sd of a normal prior."""
    from pymc.pytensorf import rvs_in_graph

    parameters = list(prior.owner.op.dist_params(prior.owner))
    if rvs_in_graph(parameters):
        raise ModelError(
            f"The mean and sd of the prior for '{key}' must be numbers, not random variables. To "
            "estimate the sd of coefficients, give them the prior 'ridge'."
        )
    return [parameter.eval(mode="FAST_COMPILE") for parameter in parameters]


def kind_of(prior: Any) -> str:
    """PyMC's name for the distribution, such as 'normal'."""
    return str(prior.owner.op.name)


def is_bounded(prior: Any) -> bool:
    """Whether the distribution's support has an end."""
    from pymc.distributions.transforms import _default_transform

    return _default_transform(prior.owner.op, prior) is not None or "truncated" in kind_of(prior)


def draws_of(prior: Any) -> Array | None:
    """A seeded sample, draws first, or None from an improper distribution."""
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size

    if kind_of(prior) in ("flat", "half_flat"):
        return None
    return pm.draw(change_dist_size(prior, 4000, expand=True), random_seed=0, mode="FAST_COMPILE")


def draw(key: str, prior: Any, shape: tuple[int, ...], generator: np.random.Generator) -> Array:
    """Draws of this shape. An improper prior is an error, which names it by `key`."""
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size

    if kind_of(prior) in ("flat", "half_flat"):
        raise ModelError(f"The prior for '{key}' is improper, so it has no draws. Choose another.")
    return pm.draw(change_dist_size(prior, shape), random_seed=generator, mode="FAST_COMPILE")


def log_density(prior: Any, values: Array) -> Array:
    import pymc as pm

    return pm.logp(prior, values).eval(mode="FAST_COMPILE")


def normal_summary(key: str, prior: Any, size: int) -> tuple[Array, Array]:
    """The mean and sd of a normal prior; for any other, its median and half its 68% interval."""
    sample = draws_of(prior)
    if sample is None:
        return np.zeros(size), np.full(size, np.inf)
    if sample.shape[1:] not in ((), (1,), (size,)):
        raise ModelError(f"The prior for '{key}' must be a scalar, or have shape ({size},).")
    if kind_of(prior) == "normal":
        centre, sd = _normal_parameters(key, prior)
    else:
        low, centre, high = np.quantile(sample, ndtr([-1, 0, 1]), axis=0)
        sd = (high - low) / 2
    return np.zeros(size) + centre, np.zeros(size) + sd
