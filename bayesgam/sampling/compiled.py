"""The posterior through the Numba kernels, where they cover the model."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesgam.assembly.problem import Problem
from bayesgam.families.serial import SerialGaussian
from bayesgam.sampling.kernels import families
from bayesgam.sampling.launch import evaluate
from bayesgam.sampling.packing import knees, pack
from bayesgam.sampling.whitening import Whitening
from bayesgam.state import Array
from bayesgam.terms.penalty import DensePenalty


def is_covered(problem: Problem) -> bool:
    """Whether the kernels know the family, the priors and the penalties."""
    structure, priors = problem.structure, problem.priors
    dense = any(isinstance(placed.term.penalty, DensePenalty) for placed in structure.penalized)
    known = structure.family.name in (*families.FAMILIES, "quantile")
    if structure.family.name == "negative_binomial" and structure.family.link != "log":
        known = bool((problem.data.size == 1).all())  # an exposure is no offset under this link
    plain = len(structure.predictors) == 1 and not isinstance(structure.family, SerialGaussian)
    return known and plain and not (dense or priors.custom or priors.others)


class CompiledDensity:
    """The log posterior up to a constant, with its gradient."""

    def __init__(self, problem: Problem, whitening: Whitening) -> None:
        from bayesgam.sampling.kernels import callbacks  # which compiles them, or loads them

        self.arrays, self.knees = pack(problem, whitening), knees(problem, whitening.pilot)
        self.callbacks, self.table = callbacks, callbacks.address_table(self.arrays)
        self.state_size = problem.precision.count + problem.structure.size

    def point(self, values: Array) -> Array:
        """The sampler's coordinates for the free hyperparameters, followed by z."""
        point, bent = values.copy(), np.flatnonzero(self.knees)
        level = np.exp(values[bent]) / self.knees[bent]
        point[bent] = level + np.log(-np.expm1(-level))
        return point

    def __call__(self, point: Array) -> tuple[float, Array]:
        return evaluate(self.callbacks.density_callback, self.table, point)

    def for_nutpie(self, size: int, start: Callable[[int], Array]) -> Any:
        """nutpie's container for C callbacks. Its public `from_pyfunc` would hold the GIL, under
        which two chains at once run slower than one."""
        from nutpie.compile_pymc import CompiledPyMCModel

        shape = (self.state_size,)
        fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel)) | {
            "compiled_logp_func": self.callbacks.density_callback,
            "compiled_expand_func": self.callbacks.state_callback,
            "initial_point_func": start,
            "user_data": self.table,
            "logp_func": self,  # keeps the arrays alive
            "n_expanded": self.state_size,
            "shape_info": (["state"], [slice(self.state_size)], [shape]),
            "dims": {},
            "_n_dim": size,
            "_shapes": {"state": shape},
            "_coords": {},
        }
        return CompiledPyMCModel(**fields)
