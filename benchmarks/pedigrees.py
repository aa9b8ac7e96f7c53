"""A simulated pedigree, with the inverse of its relationship matrix."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

FORMULA = "y ~ sex + s(animal, bs='re', xt=list(S=list(S)))"


def pedigree(
    generator: np.random.Generator, animals: int, generations: int = 10
) -> sparse.csr_array:
    """R, with RᵀR the inverse by Henderson's (1976) rules, which leave out inbreeding.

    In each generation, any of the females and one in ten of the males may breed.
    """
    size = animals // generations
    young = np.arange(size, animals)
    first_parent = (young // size - 1).clip(max=generations - 1) * size
    dams = first_parent + 2 * generator.integers(size // 2, size=len(young))
    sires = first_parent + 2 * generator.integers(max(size // 20, 1), size=len(young)) + 1
    halves = np.full(2 * len(young), 0.5), (np.tile(young, 2), np.append(dams, sires))
    from_parents = sparse.csr_array(halves, (animals, animals))
    sds = np.where(np.arange(animals) < size, 1.0, 0.5**0.5)
    return sparse.csr_array(
        sparse.diags_array(1 / sds) @ (sparse.eye_array(animals) - from_parents)
    )


def records(generator: np.random.Generator, root: sparse.csr_array) -> pd.DataFrame:
    """One for each animal, with a genetic sd of 0.6 and a residual one of 0.8."""
    animal = np.arange(root.shape[0])
    merit = 0.6 * spsolve_triangular(root, generator.normal(size=len(animal)))
    y = 0.3 * (animal % 2) + merit + generator.normal(0, 0.8, len(animal))
    return pd.DataFrame({"y": y, "sex": animal % 2, "animal": animal, "merit": merit})
