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

_FINEST = 4.0
_TABLE_DRAWS = 400


def fineness(units: int, is_summed: bool) -> float:
    """That of the nodes for so many units' answers, which cost as much as their nodes are many.

    A unit's own interval is read from its nodes, but a sum over many needs only their moments.
    """
    most, least = (10, 0.0) if is_summed else (60, 0.6)
    return float(np.clip(most / max(units, 1), least, _FINEST))


@dataclass(frozen=True, eq=False)
class DrawnValues:
    """Given a draw of the parameters, each unit takes one of its nodes, by that node's share."""

    completion: Completion
    rule: Rule
    request: Request

    @classmethod
    def of(
        cls, completion: Completion, integrals: Integrals, request: Request, fineness: float
    ) -> "DrawnValues":
        """Those of the training rows are kept, for the latest request."""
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

        with progress.task("Drawing the unknown values"):
            return np.ascontiguousarray(np.vstack(list(in_threads(picked, range(len(blocks))))).T)

    def thinned_shares(self) -> Array:
        """Some of the draws by nodes, which are enough for one unit's distribution."""
        count = next(iter(self.draws.values())).theta.shape[1]
        some = {
            k: each.take(slice(None, None, max(count // _TABLE_DRAWS, 1)))
            for k, each in self.draws.items()
        }
        return np.vstack(list(in_threads(self.shares, self.rule.blocks(some))))
