"""Give a mode a sandwich covariance, by rows or by clusters of rows."""

from typing import Any

import numpy as np
from scipy import sparse

from bayesgam.assembly.build import Origin
from bayesgam.errors import DataError, ModelError, listing, warn
from bayesgam.fitted.estimate import LEAST_SD_RATIO, POOLED, Estimate, Sandwich
from bayesgam.fitted.fitted import Fitted
from bayesgam.reml.sandwich import (
    Clusters,
    Scores,
    root_of_weights,
    sandwich_in_whitened,
    symmetric_root,
)
from bayesgam.results.inference import linked_rows
from bayesgam.state import Array
from bayesgam.tables.row_values import number_levels, read_factors
from bayesgam.tables.table import Source, Table

_FEWEST_CLUSTERS = 5
_FEW_CLUSTERS = 20


def model_based_root(fitted: Fitted, purpose: str) -> Array:
    """A root of a mode's covariance, without what local scales and the family's scalars add.

    `purpose` names what needs it, such as "A sandwich".
    """
    estimate = fitted.whole().result
    assert isinstance(estimate, Estimate)
    if estimate.method in ("NCV", "QNCV"):
        raise ModelError(
            f"{purpose} needs a fit by REML, ML or GCV. {estimate.method} has a covariance of its "
            "own, which already allows for its neighbourhoods."
        )
    cells = 0 if estimate.cells is None else estimate.cells.size
    return estimate.root[:, : estimate.joint_border or fitted.structure.size - cells]


def cell_covariance(fitted: Fitted) -> Any:
    """The mode's covariance without any sandwich if the fit has cells, and otherwise None."""
    belief = fitted.with_sandwich(None).belief()
    return None if belief.cell_covariance is None else belief.covariance


def with_sandwich(
    fitted: Fitted, kind: str, cluster: Any = None, origin: Origin | None = None
) -> Fitted:
    """A copy of a mode that has a sandwich covariance of this `kind`.

    `origin` has the user's data, where a cluster may be a column that no formula names.
    """
    fitted.structure.require_untied("A sandwich")
    plain_root, estimate, structure = (
        model_based_root(fitted, "A sandwich"),
        fitted.result,
        fitted.structure,
    )
    assert isinstance(estimate, Estimate)
    clusters, name = None, ""
    if cluster is not None:
        factors = _read_clusters(fitted, cluster, origin)
        name, numbers = listing(factors.columns), number_levels(factors)[0]
        clusters = Clusters(numbers, _inner_effects(fitted, numbers))
        _check_count(name, clusters.count, kind)
    if not fitted.observation_model.is_row_wise:
        of_weights = root_of_weights(structure, estimate.coefficients, plain_root)
        covariance = linked_rows.whitened_sandwich(fitted, of_weights, kind, clusters)
    else:
        scores = Scores(structure, fitted.rows, estimate.coefficients, fitted.theta, plain_root)
        frame, of_cells = fitted.used_frame, cell_covariance(fitted)
        covariance = sandwich_in_whitened(scores, frame, kind, of_cells, clusters).sandwich
    width = plain_root.shape[1]
    if np.linalg.eigvalsh(covariance[:width, :width]).min(initial=1) < LEAST_SD_RATIO**2:
        unit = "cluster" if clusters else "row"
        warn(
            f"The sandwich gives some combinations of the coefficients no variance: they rest on a "
            f"single {unit}, or there are more coefficients than {unit}s. Intervals that involve "
            "them, as predictions do, are too narrow. Write such a factor as (1 | g), or merge its "
            "levels."
        )
    root = symmetric_root(covariance)
    following = 0 if estimate.scalar_root is None else estimate.scalar_root.shape[1]
    of_local_scales = estimate.root[:, width : estimate.root.shape[1] - following]
    sandwich = Sandwich(
        kind=kind,
        root=np.hstack([of_local_scales, plain_root @ root[:width]]),
        scalar_root=root[width:] if len(root) > width else None,
        clusters=clusters.count if clusters else 0,
        by=name,
    )
    return fitted.with_sandwich(sandwich)


def _read_clusters(fitted: Fitted, cluster: Any, origin: Origin | None) -> Table:
    """The cluster of each row with weight.

    `cluster` is a column's name, or values for all the data's rows or for the complete ones.
    """
    source, rows = Source(fitted.table), np.flatnonzero(fitted.used)
    names = [cluster] if isinstance(cluster, str) else cluster
    is_named = isinstance(names, list | tuple) and len(names) != len(fitted.table)
    is_of_fit = hasattr(cluster, "__len__") and len(cluster) == len(fitted.table)
    if origin is not None and (
        is_named or not is_of_fit or len(cluster) == len(origin.source.index)
    ):
        source, rows = origin.source, origin.rows[fitted.used]
    elif isinstance(cluster, str) and cluster not in source:
        raise DataError(
            f"A saved or copied fit holds only the columns of its formulas, and not '{cluster}'. "
            f"Pass the values themselves: cluster=data['{cluster}']."
        )
    factors = read_factors("cluster", cluster, source).take(rows)
    if len(factors.columns) != 1:
        raise ModelError(
            "cluster is one column. Of nested groupings, give the coarsest. For crossed ones, add "
            "(1 | g) for the other to the formula."
        )
    if factors.missing.any():
        raise DataError(
            f"The cluster {listing(factors.columns)} is missing in "
            f"{factors.name_rows(factors.missing)}. Fill that in, or remove it from the data."
        )
    return factors


def _check_count(name: str, count: int, kind: str) -> None:
    if count < _FEWEST_CLUSTERS:
        raise DataError(
            f"'{name}' has {count} cluster{'s' * (count > 1)}, too few for a sandwich, which needs "
            f"{_FEWEST_CLUSTERS}. Put it in the formula as a factor instead."
        )
    if count < _FEW_CLUSTERS:
        mend = "Model the clusters by (1 | g)" + ', or use the kind "HC3"' * (kind != "HC3")
        warn(f"'{name}' has only {count} clusters, so the bands may be too narrow. {mend}.")


def _inner_effects(fitted: Fitted, numbers: Array) -> Array:
    """Which coefficients belong to random effects whose groups each lie within one cluster."""
    inner = np.zeros(fitted.structure.size, dtype=bool)
    members = sparse.csr_array((np.ones(len(numbers)), (numbers, np.arange(len(numbers)))))
    for placed in fitted.structure.placed:
        if placed.group_variables and not placed.term.free:
            reached = members @ abs(sparse.csr_array(placed.term.block(fitted.used_frame)))
            inner[placed.places] = (reached > 0).sum(axis=0).max() <= 1
    return inner


def describe_sandwich(fitted: Fitted) -> list[str]:
    """The line of a summary that names the sandwich, if the fit has one."""
    if (sandwich := fitted.sandwich) is None:
        return []
    kind = {"sandwich": " (HC1)", POOLED: ""}.get(sandwich.kind, f" ({sandwich.kind})")
    clusters = f", over {sandwich.clusters:,} clusters of {sandwich.by}" * bool(sandwich.clusters)
    return [f"The coefficients have a sandwich covariance{kind}{clusters}"]


def warn_of_unused_sandwich(fitted: Fitted, result: str) -> None:
    """Warn that `result` comes from the likelihood alone, if the fit has a sandwich."""
    sandwich = fitted.sandwich
    if sandwich and (sandwich.kind != POOLED or not fitted.observation_model.noise_is_as_modelled):
        warn(
            f"{result} takes the rows to be independent and their noise to be as modelled, and "
            "cannot use the sandwich. Use tests() or hypothesis()."
        )
