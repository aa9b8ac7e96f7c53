"""Choose how a model is fitted and sampled. No other module makes that choice.

There are three questions, in this order:

1. Are the rows kept as a model matrix in memory, or read in chunks? See `may_use_chunks` and
   `is_nearly_quadratic`, and `storage_of_partitions` for a Dask DataFrame.
2. On which likelihood does `fit()` search? See `fitting_route`.
3. On which likelihood does NUTS run? See `sampling_route`, and then `groups_to_merge` and
   `may_split_rows`. With unknown covariates, see `may_sample_quadratic`.

A route changes the cost and not the answer. Each stand-in for the likelihood is checked against all
rows, and gives way to them where it proves too rough.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Protocol

import numpy as np

from bayesgam import limits
from bayesgam.families.base import Family
from bayesgam.families.observed import Observations
from bayesgam.formula.response import ResponseSpec, read_left_side
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import label
from bayesgam.linalg.matrix import ModelMatrix
from bayesgam.observations.kinds import kind_of
from bayesgam.observations.likelihood import Likelihood
from bayesgam.state import Array
from bayesgam.structure.structure import Structure
from bayesgam.tables.columns import row_shape
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role
from bayesgam.terms.penalty import adapts

# Above this many rows, a model matrix takes too much memory to be kept where chunks will do.
MOST_ROWS_IN_MEMORY = 100_000
# With this many rows for each coefficient, a log likelihood is as good as quadratic.
ROWS_PER_COEFFICIENT = 200
# From this many rows in memory, a few passes are quicker than a search of the exact criterion.
FEWEST_ROWS_FOR_PASSES = 10_000
# From this many rows, NUTS on a working model saves more than it costs to weight the draws.
FEWEST_ROWS_FOR_WORKING_DRAWS = 10_000
# A count of many events tells as much as several rows: one row for each this many events. Below the
# second number of rows that is ignored, since NUTS on all of them is quick anyway.
EVENTS_PER_ROW = 10
FEWEST_ROWS_TO_COUNT_EVENTS = 2_000
# From this many rows, and this many in the average group, merging is worth weighting the draws.
FEWEST_ROWS_TO_MERGE = 10_000
ROWS_PER_MERGED_GROUP = 4
# From this many rows, a quadratic may stand in for some of them, if it leaves at most this share.
FEWEST_ROWS_TO_SPLIT = 2_500
MOST_EXACT_SHARE = 0.5
# Up to this many rows times columns, a gradient on all rows is quick.
MOST_QUICK_WORK = 600_000
_WORK_PER_ROW = 20  # the columns that a row's density counts for
# From this many nodes of unknown covariates, a quadratic is worth trying in their place.
FEWEST_NODES_FOR_QUADRATIC = 8_000
ROWS_PER_COEFFICIENT_WITH_NODES = 100
# With events in less than this share of the rows, and fewer than this many for each coefficient,
# the log likelihood is far from quadratic however many the rows are.
RARE_SHARE = 0.05
EVENTS_PER_COEFFICIENT = 20


class Storage(Enum):
    """How the rows of a Dask DataFrame are read."""

    MEMORY = auto()  # they are fetched, and treated as any other table
    CHUNKS = auto()  # they stay in their partitions
    NEITHER = auto()  # they are too many to fetch, and the model cannot be summed over chunks


class Route(Enum):
    """The likelihood on which a search or a sampler runs."""

    ALL_ROWS = auto()  # the exact one, each value of which is a pass over the rows
    GAUSSIAN = auto()  # the working model of IRLS, for an exponential family with one formula
    JOINT = auto()  # a quadratic in the coefficients and the family's scalars, for any family


class ProblemFacts(Protocol):
    """What a route depends on. A `Problem` has all of it."""

    count: int  # of the rows with weight
    in_chunks: bool
    data: Observations  # of those rows, or of their subsample if they are in chunks

    @property
    def structure(self) -> Structure: ...

    @property
    def linear(self) -> Likelihood: ...

    @property
    def sampled_rows(self) -> int:
        """How many rows, or nodes of unknown covariates, the likelihood reads."""


def is_sum_over_rows(family: Family, is_annotated: bool) -> bool:
    """Whether the log likelihood is a sum over rows that each have one plain response.

    `is_annotated` says whether the response is written with cens(), trunc(), se() or Surv().
    """
    is_plain = not (is_annotated or family.paired_bounds or family.categorical)
    return is_plain and kind_of(family).sums_over_chunks


def is_nearly_quadratic(rows: float, coefficients: int) -> bool:
    """Whether the rows are so many that a quadratic can stand in for their log likelihood."""
    return rows >= ROWS_PER_COEFFICIENT * coefficients


def has_latent(structure: Structure) -> bool:
    """Whether it has a latent series or field, which is built on all its times and places."""
    return any(placed.term.role is Role.LATENT for placed in structure.placed)


def may_use_chunks(
    family: Family, specs: Sequence[FormulaSpec], frame: Table, has_latent_term: bool
) -> bool:
    """Whether a table in memory is large, and its model can be built on a subsample.

    A new model then uses chunks if it `is_nearly_quadratic`, which depends on its terms' sizes.
    """
    if has_latent_term or len(frame) <= MOST_ROWS_IN_MEMORY:
        return False
    covariates = [node for spec in specs for smooth in spec.smooths for node in smooth.covariates]
    has_matrix_covariate = any(row_shape(frame[label(node)]) for node in covariates)
    return not has_matrix_covariate and _formulas_allow_passes(family, specs)


def storage_of_partitions(family: Family, specs: Sequence[FormulaSpec], rows: int) -> Storage:
    """How to read a Dask DataFrame with this many rows."""
    if rows <= MOST_ROWS_IN_MEMORY:
        return Storage.MEMORY
    return Storage.CHUNKS if can_stay_in_partitions(family, specs) else Storage.NEITHER


def can_stay_in_partitions(family: Family, specs: Sequence[FormulaSpec]) -> bool:
    """Whether the model can be fitted without fetching the rows of a Dask DataFrame."""
    return has_plain_response(specs[0]) and _formulas_allow_passes(family, specs)


def has_plain_response(spec: FormulaSpec) -> bool:
    """Whether the left side is without cens(), trunc(), se() and Surv()."""
    left = spec.response
    return left is None or read_left_side(left) == ResponseSpec(left)


def fitting_route(problem: ProblemFacts) -> Route:
    """The likelihood on which the search for the smoothing parameters begins."""
    structure = problem.structure
    if has_few_events(problem):  # a working model would lead the search astray
        return Route.ALL_ROWS
    if problem.in_chunks:
        return _working_route(structure)
    is_irregular = any(p.warp or adapts(p.term.penalty) for p in structure.placed)
    if is_irregular or has_latent(structure) or problem.count < FEWEST_ROWS_FOR_PASSES:
        return Route.ALL_ROWS
    return Route.JOINT if _gains_by_working_model(problem, problem.count) else Route.ALL_ROWS


def sampling_route(problem: ProblemFacts) -> Route:
    """The likelihood on which NUTS runs first. A working model's draws are then weighted."""
    structure = problem.structure
    if problem.in_chunks and working_model_is_exact(structure):
        return Route.GAUSSIAN
    if _has_thin_cells(problem):
        return Route.ALL_ROWS
    if problem.in_chunks:  # whose rows were counted when the model was built
        return _working_route(structure)
    rows: float = problem.count
    if structure.family.log_linear and rows >= FEWEST_ROWS_TO_COUNT_EVENTS:
        rows = max(rows, problem.data.mass @ problem.data.y / EVENTS_PER_ROW)
    if rows >= FEWEST_ROWS_FOR_WORKING_DRAWS and _gains_by_working_model(problem, rows):
        return _working_route(structure)
    return Route.ALL_ROWS


def groups_to_merge(structure: Structure, matrix: ModelMatrix) -> Array | None:
    """Each row's group, if NUTS on all rows of a plain model should run on one for each group.

    A group is the rows that agree in the sparse columns of `matrix`, the model matrix of all rows.
    """
    if not (structure.family.log_linear and len(matrix.sparse_places)):
        return None
    if matrix.rows < FEWEST_ROWS_TO_MERGE:
        return None
    if not is_nearly_quadratic(matrix.rows, len(matrix.dense_places)):
        return None
    keys = matrix.sparse @ np.random.default_rng(0).random(len(matrix.sparse_places))
    distinct, groups = np.unique(keys, return_inverse=True)
    return groups if ROWS_PER_MERGED_GROUP * len(distinct) <= matrix.rows else None


def may_split_rows(problem: ProblemFacts) -> bool:
    """Whether NUTS may run on a quadratic for most rows, with the others kept exact."""
    structure = problem.structure
    if problem.count < FEWEST_ROWS_TO_SPLIT or problem.linear.quadratic or _has_thin_cells(problem):
        return False
    return _has_working_model(structure)


def gains_by_split(problem: ProblemFacts, exact_rows: int) -> bool:
    """Whether a split that keeps this many rows exact is worth weighting its draws."""
    structure = problem.structure
    fits_in_memory = exact_rows * structure.dense_size <= limits.MATRIX_CELLS
    return fits_in_memory and exact_rows <= MOST_EXACT_SHARE * problem.count


def may_sample_quadratic(problem: ProblemFacts) -> bool:
    """Whether NUTS should first run on a quadratic, in a model with unknown covariates."""
    has_rows = problem.count >= ROWS_PER_COEFFICIENT_WITH_NODES * problem.structure.size
    return (
        problem.sampled_rows >= FEWEST_NODES_FOR_QUADRATIC
        and has_rows
        and not _has_thin_cells(problem)
    )


def all_rows_are_quick(problem: ProblemFacts) -> bool:
    """Whether NUTS on all rows takes only seconds, so that uneven weights need not be borne."""
    work = problem.count * (problem.structure.dense_size + _WORK_PER_ROW)
    return work <= MOST_QUICK_WORK and not problem.in_chunks


def working_model_is_exact(structure: Structure) -> bool:
    """Whether the Gaussian working model is the model itself."""
    return structure.is_plain and structure.family.linear_normal


def has_few_events(problem: ProblemFacts) -> bool:
    """Whether all but a few rows have the same extreme response, such as a count of 0.

    For rows in chunks, the share of events is that of the subsample.
    """
    structure = problem.structure
    signs = structure.family.escapes(problem.data)
    if signs is None:
        return False
    share = min(np.mean(signs != -1), np.mean(signs != 1))
    is_few = share * problem.count < EVENTS_PER_COEFFICIENT * structure.dense_size
    return bool(share < RARE_SHARE and is_few)


def _has_thin_cells(problem: ProblemFacts) -> bool:
    """Whether large terms rule out a quadratic, since their coefficients have too few rows.

    The log weights' variance is about the number of cells over the rows in each.
    """
    cells = problem.structure.cells
    return bool(cells and problem.count < cells.places.size**2)


def _working_route(structure: Structure) -> Route:
    return Route.GAUSSIAN if structure.is_plain else Route.JOINT


def _gains_by_working_model(problem: ProblemFacts, rows: float) -> bool:
    """Whether rows in memory have a working model that is close, and cheaper than they are."""
    structure = problem.structure
    if problem.linear.quadratic or not is_nearly_quadratic(rows, structure.size):
        return False
    if structure.is_plain:
        return True
    has_shape = any(placed.warp for placed in structure.placed)
    return not has_shape and _has_working_model(structure)


def _has_working_model(structure: Structure) -> bool:
    response = structure.response
    is_annotated = bool(response and (response.censoring or response.annotations(False)))
    is_sum = is_sum_over_rows(structure.family, is_annotated)
    return is_sum and structure.observation_model.sums_over_chunks


def _formulas_allow_passes(family: Family, specs: Sequence[FormulaSpec]) -> bool:
    """Whether a model that is not yet built will have a working model."""
    if any(spec.serial for spec in specs):
        return False
    if family.exponential and len(specs) == 1:  # the only working model that allows for shapes
        return True
    has_shape = any("shape" in smooth.options for spec in specs for smooth in spec.smooths)
    return not has_shape and is_sum_over_rows(family, not has_plain_response(specs[0]))
