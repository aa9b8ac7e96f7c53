"""A number that tells one model and its rows from another, from which their random numbers start.

With one seed for all, the draws of separate fits would move together, and the difference between
two of them would look far more certain than it is.
"""

import zlib

import numpy as np
import pandas as pd

from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import Column, Factor
from bayesgam.tables.table import Table

_ODD = np.uint64(0x9E3779B97F4A7C15)
_MOST_ROWS = 10_000


def fingerprint(structure: Structure, table: Table) -> int:
    """A hash of a model and its rows.

    It ignores a covariate's origin and units and, up to 10,000 rows, their order.
    """
    table = table.take(slice(None, None, len(table) // (_MOST_ROWS + 1) + 1))
    response = structure.response
    measured = structure.inputs_of([response.variable, *response.others]) if response else []
    rows = np.zeros(len(table), dtype=np.uint64)
    for name in sorted(table.columns):
        rows = pd.util.hash_array(rows * _ODD + _row_hashes(table[name], name in measured))
    model = zlib.crc32(f"{structure.family.name} {structure.size}".encode())
    return (int(rows.sum()) + model) % 2**64


def _row_hashes(column: Column, is_response: bool) -> Array:
    """Hash each row by a factor's label, a response's seven digits, or a covariate's rank."""
    if isinstance(column, Factor):
        labels = np.array([*column.levels, ""], dtype=object)
        hashes = pd.util.hash_array(labels)[column.codes]
    elif is_response:
        mantissas, exponents = np.frexp(column.values.ravel())
        hashes = pd.util.hash_array(mantissas.astype(np.float32) + exponents)
    else:
        hashes = pd.util.hash_array(np.unique(column.values.ravel(), return_inverse=True)[1])
    return hashes.reshape(len(column), -1).sum(axis=1)


def mixed_seed(seed: int, mark: int) -> int:
    """One seed from the user's seed and a fingerprint."""
    return int(np.random.default_rng([seed, mark]).integers(2**63))
