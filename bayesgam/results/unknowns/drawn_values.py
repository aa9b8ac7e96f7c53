"""Draws of the unknown values, one for each draw of the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgam import limits, progress
from bayesgam.fitted.completion import Completion
from bayesgam.results.evaluation.request import Request
from bayesgam.state import Array
from bayesgam.threads import in_threads
from bayesgam.unknowns.integrals import Integrals
from bayesgam.unknowns.parts import Probes
from bayesgam.unknowns.rules import Rule, adapted_rule

_MOST_FINE_UNITS = 300
ROW_FINENESS = 0.3  # the least with which one row's quantiles are within a tenth of its sd


@dataclass(frozen=True, eq=False)
class DrawnValues:
    """Given a draw of the parameters, each unit takes one of its nodes, by that node's share."""

    completion: Completion
    rule: Rule
    request: Request

    @classmethod
    def of(
        cls, completion: Completion, integrals: Integrals, request: Request, least_fineness: float
    ) -> "DrawnValues":
        """An average over many units needs fewer nodes for each than a unit's own interval does."""
        fineness = float(np.clip(_MOST_FINE_UNITS / integrals.is_open.sum(), least_fineness, 1))
        if integrals is not completion.integrals:
            return cls(completion, adapted_rule(integrals, completion.probes, fineness), request)
        kept, key = completion.kept, (fineness, bool(request.unconditional), str(request.seed))
        if (latest := kept.get(cls)) is None or latest[0] != key:
            rule = adapted_rule(integrals, completion.probes, fineness)
            latest = kept[cls] = key, cls(completion, rule, request)
        return latest[1]  # type: ignore[no-any-return]

    @cached_property
    def draws(self) -> dict[str, Probes]:
        return self.completion.draws(self.request.unconditional, self.request.seed)

    def shares(self, probes: Mapping[str, Probes]) -> Array:
        """Probes by nodes."""
        return self.rule.nodes.runs.shares(self.rule.log_terms(probes))

    @cached_property
    def central_shares(self) -> Array:
        return self.shares(self.completion.centre)[0]

    @cached_property
    def choices(self) -> Array:
        """The node that each unit takes, as units by draws."""
        runs, blocks = self.rule.nodes.runs, self.rule.blocks(self.draws)
        sizes = [next(iter(block.values())).theta.shape[1] for block in blocks]
        count, starts = sum(sizes), np.cumsum([0, *sizes])
        asked = f"{count:,} draws of {len(runs.labels):,} rows' unknown values"
        limits.check_memory(asked, 12 * count * len(runs.labels), "Ask about fewer rows.")
        # Each unit's uniforms are evenly spread, so its draws have all but its exact distribution.
        belief = self.completion.fits[self.completion.response].belief(seed=self.request.seed)
        ranks = np.tile(np.arange(count, dtype=np.int32), (len(runs.labels), 1))
        ranks = belief.stream.joint.generator("unknown values").permuted(ranks, axis=1)

        def picked(k: int) -> Array:
            uniforms = (ranks[:, starts[k] : starts[k + 1]].T + 0.5) / count
            return runs.pick(self.shares(blocks[k]), uniforms).astype(np.int32)

        self.central_shares  # noqa: B018, so that the threads find the nodes' rows made
        with progress.task("Drawing the unknown values"):
            return np.ascontiguousarray(np.vstack(list(in_threads(picked, range(len(blocks))))).T)
