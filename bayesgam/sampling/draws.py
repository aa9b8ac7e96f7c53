"""The output of a run of NUTS, as plain arrays."""

from dataclasses import field

from bayesgam.state import Array, frozen


@frozen("draws")
class Draws:
    """Each array is chains by draws, then by coefficients, hyperparameters or terms."""

    coefficients: Array
    hyper: Array
    edf: Array
    statistics: dict[str, Array]
    seed: int = 0
    tune: int = 0
    target_accept: float = 0.0
    held: bool = False  # whether the hyperparameters were held at given values
    reml_hyper: Array | None = None
    prior_curves: dict[str, Array] = field(default_factory=dict)  # each log τ's grid and density
    thin: int = 1
    correction: tuple[float, ...] = ()  # of a working model: Pareto k, and the effective share
