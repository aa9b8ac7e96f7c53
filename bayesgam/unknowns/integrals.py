"""The likelihood of each unit that has unknown values, as a sum over nodes.

A node gives all of a unit's unknown covariates a value, and so is an ordinary row of each response.
The unit's likelihood is Σ weight·Π density, over its nodes and the responses that read them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from bayesgam.observations.row_likelihood import RowLikelihood
from bayesgam.state import Array
from bayesgam.unknowns.parts import Part, Probes
from bayesgam.unknowns.records import Record


@dataclass(frozen=True)
class Nodes:
    units: Array
    values: dict[str, Array]  # by covariate, with NaN where it is known
    log_weights: Array

    def __len__(self) -> int:
        return len(self.units)

    def take(self, kept: Array) -> "Nodes":
        values = {name: each[kept] for name, each in self.values.items()}
        return Nodes(self.units[kept], values, self.log_weights[kept])

    @cached_property
    def runs(self) -> "Runs":
        """The nodes of each unit. They must be sorted by those."""
        return Runs(self.units)


class Runs:
    """Runs of equal labels, and sums over each of them along the last axis."""

    def __init__(self, labels: Array) -> None:
        is_first = np.diff(labels, prepend=labels[:1] - 1) != 0
        self.starts = np.flatnonzero(is_first)
        self.labels = labels[self.starts]
        self.numbers = np.cumsum(is_first) - 1  # of each element's run
        self.sizes = np.diff(self.starts, append=len(labels))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Runs by elements, which sums them."""
        count = len(self.numbers)
        return sparse.csr_array((np.ones(count), np.arange(count), np.append(self.starts, count)))

    def spread(self, of_runs: Array) -> Array:
        return np.repeat(of_runs, self.sizes, axis=-1)

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=-1)

    def max(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self.starts, axis=-1)

    @np.errstate(all="ignore")
    def log_sum(self, logs: Array) -> Array:
        top = np.maximum(self.max(logs), -1e300)
        return np.log(self.sum(np.exp(logs - self.spread(top)))) + top

    @np.errstate(all="ignore")
    def shares(self, logs: Array) -> Array:
        """Each exp(log) as a share of its run's sum."""
        terms = np.exp(logs - self.spread(np.maximum(self.max(logs), -1e300)))
        return terms / self.spread(self.sum(terms))

    def pick(self, shares: Array, uniforms: Array) -> Array:
        """An element of each run, by inversion. Both arguments have a row for each draw."""
        sums = np.cumsum(np.nan_to_num(shares), axis=1)
        ends = self.starts + self.sizes - 1
        before = np.column_stack([np.zeros(len(sums)), sums[:, ends[:-1]]])
        marks = before + uniforms * (sums[:, ends] - before)
        return np.clip(list(map(np.searchsorted, sums, marks)), self.starts, ends)


class NodeRows(NamedTuple):
    """A response's rows at the nodes."""

    rows: RowLikelihood
    nodes: Array  # that of each row
    to_nodes: sparse.csr_array | None  # which sums each node's rows, unless it has exactly one

    def summed(self, values: Array) -> Array:
        """Values by node, from those by row along the last axis."""
        return values if self.to_nodes is None else (self.to_nodes @ values.T).T


@dataclass(frozen=True, eq=False)
class Integrals:
    """Each record's covariate is the response of the part with its name, and reads earlier ones."""

    records: Sequence[Record]
    parts: Mapping[str, Part]

    @cached_property
    def is_open(self) -> Array:
        """Which units have an unknown value."""
        return np.any([record.is_unknown for record in self.records], axis=0)

    def open_rows(self, name: str) -> Array:
        """Which rows of a part read an unknown value."""
        part = self.parts[name]
        read = [each.is_unknown for each in self.records if each.name in part.table.columns]
        return np.any([np.zeros_like(self.is_open), *read], axis=0)[part.units]

    @cached_property
    def _rows_of_units(self) -> dict[str, sparse.csr_array]:
        found = {}
        for name, part in self.parts.items():
            places = np.flatnonzero(self.open_rows(name))
            entries = np.ones(len(places)), (part.units[places], places)
            found[name] = sparse.csr_array(entries, (len(self.is_open), len(part.units)))
        return found

    def node_rows(self, nodes: Nodes) -> dict[str, NodeRows]:
        """For each part that has rows at any of them."""
        found = {}
        for name, part in self.parts.items():
            pairs = self._rows_of_units[name][nodes.units]
            if not pairs.nnz:
                continue
            counts = np.diff(pairs.indptr)
            owners = np.repeat(np.arange(len(nodes)), counts)
            rows = part.rows(pairs.indices, {k: each[owners] for k, each in nodes.values.items()})
            sums = sparse.csr_array((pairs.data, np.arange(pairs.nnz), pairs.indptr))
            found[name] = NodeRows(rows, owners, None if (counts == 1).all() else sums)
        return found

    def placed(
        self,
        units: Array,
        codes: Array,
        scores: Array,
        log_volumes: Array,
        probes: Mapping[str, Probes],
    ) -> Nodes:
        """The nodes that have these `codes` of the factors, and normal `scores` of the others.

        Both are nodes by covariates. A score is taken to a value through the covariate's own model
        at the central probe. That keeps it in range, and makes the integrand nearly normal.
        """
        values: dict[str, Array] = {}
        log_weights = log_volumes.copy()
        for k, record in enumerate(self.records):
            chosen = np.flatnonzero(record.is_unknown[units])
            found = np.full(len(units), np.nan)
            if record.levels is not None:
                found[chosen] = codes[chosen, k]
            elif len(chosen):
                earlier = {name: each[chosen] for name, each in values.items()}
                centre = probes[record.name].take(slice(1))
                where = record, units[chosen], earlier, scores[chosen, k], centre
                found[chosen], log_factors = self._quantiles(*where)
                log_weights[chosen] += log_factors
            values[record.name] = found
        return Nodes(units, values, log_weights)

    @np.errstate(all="ignore")
    def _quantiles(
        self,
        record: Record,
        units: Array,
        earlier: Mapping[str, Array],
        scores: Array,
        centre: Probes,
    ) -> tuple[Array, Array]:
        """A covariate's values, and the log of dx/dscore times the likelihood of its record."""
        part = self.parts[record.name]
        places = self._rows_of_units[record.name][units].indices
        earlier = {name: each for name, each in earlier.items() if name in part.covariates}
        members = np.arange(len(units))  # each node's place among the rows that are evaluated
        if not earlier:
            places, first, members = np.unique(places, return_index=True, return_inverse=True)
        rows = part.rows(places, earlier)
        at = rows.at(centre.column_weights[:, 0], centre.theta[:, 0])
        family = rows.family.underlying

        def distribution(which: Array) -> Any:
            of_rows = {name: v[which] if np.ndim(v) else v for name, v in at.items()}
            return family.distribution(rows.data.take(which), of_rows)

        least, most = record.range_of_truth(units if earlier else units[first])
        least, most = np.maximum(least, rows.data.lowest), np.minimum(most, rows.data.highest)
        below, above, mass = np.zeros(len(places)), np.zeros(len(places)), np.ones(len(places))
        if len(bounded := np.flatnonzero(np.isfinite(least) | np.isfinite(most))):
            of_bounded, ends = distribution(bounded), np.array([least[bounded], most[bounded]])
            lower, upper = of_bounded.cdf(ends), of_bounded.sf(ends)
            below[bounded], above[bounded] = lower[0], upper[1]
            mass[bounded] = np.where(lower[1] < 0.5, lower[1] - lower[0], upper[0] - upper[1])
        mass = mass[members]
        shares = below[members] + mass * special.ndtr(scores)
        is_low, values = shares < 0.5, np.empty(len(units))
        values[is_low] = distribution(members[is_low]).ppf(shares[is_low])
        high = members[~is_low]
        tails = above[high] + mass[~is_low] * special.ndtr(-scores[~is_low])
        values[~is_low] = distribution(high).isf(tails)
        log_factors = np.log(mass) - (scores**2 + np.log(2 * np.pi)) / 2
        log_factors += record.log_likelihood(units, values) - distribution(members).logpdf(values)
        is_sound = np.isfinite(log_factors) & family.allows(values)
        is_sound &= (values >= least[members]) & (values <= most[members])
        return np.where(is_sound, values, np.nan), np.where(is_sound, log_factors, -np.inf)

    def only(self, names: Iterable[str]) -> "Integrals":
        """The integrals of some parts, which must include the models of all that they read."""
        parts = {name: self.parts[name] for name in names}
        return Integrals([record for record in self.records if record.name in parts], parts)


def log_terms(nodes: Nodes, rows: Mapping[str, NodeRows], probes: Mapping[str, Probes]) -> Array:
    """The log of each node's term in its unit's likelihood, as probes by nodes."""
    total = nodes.log_weights[None]
    for name, each in rows.items():
        total = total + each.summed(probes[name].log_densities(each.rows))
    return total
