"""Tie responses together: collect each term once, and say how every response borrows it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from bayesgam.assembly.build import Assembly
from bayesgam.assembly.joint import group_ties
from bayesgam.assembly.joint.identification import check_identified
from bayesgam.assembly.joint.widening import Use, widened
from bayesgam.errors import ModelError
from bayesgam.linalg.arrow import spread_block
from bayesgam.observations.tied import Loading, tied_model
from bayesgam.predictors.labels import Tag, squeeze
from bayesgam.predictors.linear import LinearPredictor
from bayesgam.predictors.placed import Placed
from bayesgam.state import Array
from bayesgam.structure.design import Design
from bayesgam.structure.joint.borrowing import CONSTANT, Borrowing, Correlated, ReducedRank, Shared
from bayesgam.structure.joint.priors import carry_hyperpriors, carry_priors, flat_priors
from bayesgam.structure.joint.tied import TiedStructure
from bayesgam.structure.priors.common_scale import CommonScale
from bayesgam.structure.priors.defaults import DEFAULT_SCALE
from bayesgam.structure.priors.hyperpriors import Hyperprior, Normal
from bayesgam.structure.priors.matching import Priors, set_hyper
from bayesgam.structure.structure import TIES, Structure
from bayesgam.terms.base import Term

_FIRST_LOADING = 0.05  # in its units. From near zero, the first step finds its sign.


@dataclass(frozen=True)
class TiedPart:
    """One response with all the terms that it reads, and where their coefficients come from."""

    name: str
    assembly: Assembly
    borrowings: Sequence[Borrowing]  # in the order of its terms
    loadings: Mapping[str, int]  # the numbers of its shared predictors' loadings, by their names

    @cached_property
    def own_places(self) -> Array:
        """The joint model's place of each coefficient that it has to itself, and else −1."""
        places = np.full(self.assembly.structure.size, -1)
        for each in self.borrowings:
            if not each.is_tied:
                places[each.placed.places] = each.source.places
        return places


@dataclass(frozen=True)
class TiedAssembly:
    """`priors` lacks those of the responses' own terms, which their problems have."""

    structure: TiedStructure
    priors: Priors
    responses: Sequence[TiedPart]
    log_jacobian: float  # of the shared predictors' standardization

    def with_rows(self, assemblies: Sequence[Assembly]) -> "TiedAssembly":
        """The same terms and priors, for each response's assembly of other rows."""
        pairs = zip(self.responses, assemblies, strict=True)
        return replace(self, responses=[replace(old, assembly=new) for old, new in pairs])


@dataclass
class _Collector:
    """Gathers the joint model's terms, each in a predictor of its own, and its loadings."""

    predictors: list[LinearPredictor] = field(default_factory=list)
    tags: dict[str, Tag] = field(default_factory=dict)
    loadings: list[tuple[Loading, Hyperprior]] = field(default_factory=list)
    _groupings: dict[tuple[str, ...], list[Any]] = field(default_factory=lambda: defaultdict(list))

    def add(self, term: Term, tag: Tag, spread: float) -> int:
        """The term's number. Groupings of one factor with other groups are told apart."""
        if (grouping := term.grouping) is not None:
            seen = self._groupings[grouping.variables]
            seen += [grouping.members] * (grouping.members not in seen)
            if number := seen.index(grouping.members):
                variables = tuple(f"{name} ({number})" for name in grouping.variables)
                term = replace(term, grouping=replace(grouping, variables=variables))  # type: ignore[call-arg]
        name = f"term {len(self.predictors)}"
        self.predictors.append(LinearPredictor(name, (term,), (), spread))
        self.tags[name] = tag
        return len(self.predictors) - 1

    def add_loading(self, loading: Loading, prior: Hyperprior) -> int:
        self.loadings.append((loading, prior))
        return len(self.loadings) - 1


# A term of a response, the number of its source, and what makes the borrowing of those two.
_Pending = tuple[Placed, int, Callable[..., Borrowing]]


class _Tying:
    """The state of one call of `tie`. Each step adds to what is `pending` for some responses."""

    def __init__(self, built: Mapping[str, Assembly], shared: Mapping[str, Assembly], named: bool):
        self.shared, self.named = shared, named
        self.ties = group_ties.find_ties(built)
        groupings = {
            member.placed.term: tie.grouping for tie in self.ties for member in tie.members
        }
        self.assemblies: dict[str, Assembly] = {}
        self.now: dict[Placed, Placed] = {}  # where each term of `built` is in the wider assembly
        self.uses: dict[str, list[Use]] = {}
        for name, assembly in built.items():
            self.assemblies[name], former, self.uses[name] = widened(assembly, groupings, shared)
            self.now |= dict(zip(assembly.structure.placed, former, strict=True))
        self.collector = _Collector()
        self.pending: dict[str, list[_Pending]] = {name: [] for name in built}
        self.loadings: dict[str, dict[str, int]] = {name: {} for name in built}
        self.carriers: list[Callable[[Sequence[Placed], Priors], None]] = []
        self.factors: list[Array] = []  # the numbers of each rr() term's loadings
        self.log_jacobian = 0.0

    def tag(self, response: str, predictor: str) -> Tag:
        """What marks a predictor's terms in the joint model's labels."""
        structure = self.assemblies[response].structure
        if not self.named:
            return structure.prior_tag(predictor)
        is_first = structure.prior_tag(predictor) == 0
        return response if is_first else f"{response}: {structure.titles[predictor]}"

    def title(self, response: str, predictor: str) -> str:
        tag = self.tag(response, predictor)
        return tag if isinstance(tag, str) else predictor

    def spread(self, response: str, predictor: str) -> float:
        return self.assemblies[response].structure.named[predictor].spread

    def add_own_terms(self, taken: Sequence[Placed]) -> None:
        """Add the responses' terms, apart from some that are tied."""
        tied = {self.now[placed].term for placed in taken}
        for name, assembly in self.assemblies.items():
            tied |= {placed.term for use in self.uses[name] for placed in use.terms}
            _refuse_fixed_smoothing(assembly.structure)
            for placed in assembly.structure.placed:
                if placed.term not in tied:
                    where = name, placed.predictor
                    term = placed.term.shifted()
                    number = self.collector.add(term, self.tag(*where), self.spread(*where))
                    self.pending[name].append((placed, number, Borrowing))

    def add_correlated(self, tie: group_ties.Tie) -> None:
        members = [(each.response, self.now[each.placed]) for each in tie.members]
        titles = [self.title(name, placed.predictor) for name, placed in members]
        term = group_ties.merged_term(tie, [placed.term for _, placed in members], titles)
        number, start = self.collector.add(term, 0, 1.0), 0
        for name, placed in members:
            effects = np.arange(start, start := start + placed.term.width)
            make = partial(Correlated, effects=effects, tie=tie.label)
            self.pending[name].append((placed, number, make))
            self.carriers.append(partial(self._carry_sds, name, placed, number, effects))

    def _carry_sds(
        self,
        name: str,
        placed: Placed,
        number: int,
        effects: Array,
        sources: Sequence[Placed],
        priors: Priors,
    ) -> None:
        places = zip(placed.hyper, sources[number].hyper[effects], strict=False)
        carry_hyperpriors(self.assemblies[name].priors, priors, places)

    def add_factors(self, response: str, former: Placed, start: Array) -> None:
        placed, assembly = self.now[former], self.assemblies[response]
        where = response, placed.predictor
        term = group_ties.factor_term(placed.term, start.shape[1])
        number = self.collector.add(term, self.tag(*where), 1.0)
        label = f"[{self.title(*where)}] {placed.term.label}"
        found = group_ties.factor_loadings(label, placed, assembly.priors, start)
        numbers = np.full(start.shape, CONSTANT)
        for place, (loading, prior) in found.items():
            numbers[place] = self.collector.add_loading(loading, prior)
        self.pending[response].append((placed, number, partial(ReducedRank, numbers=numbers)))
        self.factors.append(numbers)

    def add_shared(self, name: str) -> None:
        built = self.shared[name]
        design = Design(built.structure, built.priors, built.frame)
        self.log_jacobian += design.log_jacobian
        spread, lent = built.structure.mu_predictor.spread, design.structure.placed
        first = sum(predictor.size for predictor in self.collector.predictors)
        numbers = [self.collector.add(placed.term, name, spread) for placed in lent]
        self.carriers.append(
            lambda sources, priors: carry_priors(
                design.priors, priors, zip(lent, (sources[k] for k in numbers), strict=True)
            )
        )
        size = built.structure.size
        change = design.change - np.eye(len(design.change))
        change = sparse.eye_array(size, format="csr") + spread_block(
            change, design.parametric, size
        )

        uses = [(r, use) for r, uses in self.uses.items() for use in uses if use.spec.name == name]
        fixed = [use.spec.loading or (None if k else 1.0) for k, (_, use) in enumerate(uses)]
        described = [
            (response, self.assemblies[response], use, factor is not None)
            for (response, use), factor in zip(uses, fixed, strict=True)
        ]
        check_identified(name, built, described)
        for (response, use), factor in zip(uses, fixed, strict=True):
            loading = CONSTANT if factor else self._add_loading(response, use, spread)
            for placed, source, number in zip(use.terms, lent, numbers, strict=True):
                block = change[source.places].tocoo()
                entries = block.data, (block.row, block.col + first)
                block = sparse.csr_array(entries, (placed.term.size, first + size))
                make = partial(Shared, block=block, number=loading, factor=factor or 1.0)
                self.pending[response].append((placed, number, make))

    def _add_loading(self, response: str, use: Use, spread: float) -> int:
        unit = self.spread(response, use.predictor) / spread
        name = f"loading [{self.title(response, use.predictor)}] shared({use.spec.name})"
        loading = Loading(name, unit, _FIRST_LOADING * unit)
        number = self.collector.add_loading(loading, Normal(0.0, DEFAULT_SCALE * unit))
        self.loadings[response][name] = number
        return number

    def structure(self, formulas: tuple[str, ...], links_rows: bool) -> TiedStructure:
        prefixes = {name: f"[{name}] " * self.named for name in self.assemblies}
        starts: dict[str, float] = {}
        for name, assembly in self.assemblies.items():
            assert assembly.data is not None
            data = assembly.data.take(assembly.data.mass > 0)
            first = assembly.structure.observation_model.first_values(data)
            starts |= {prefixes[name] + p.name: first[p.name] for p in assembly.structure.scalars}
        collector, structures = self.collector, {k: a.structure for k, a in self.assemblies.items()}
        parts = [(prefixes[name], each.observation_model) for name, each in structures.items()]
        loadings = tuple(loading for loading, _ in collector.loadings)
        has_cells = any(each.cells for each in structures.values())
        model = tied_model(parts, loadings, collector.tags, starts, has_cells, links_rows)
        predictors = tuple(collector.predictors)
        return TiedStructure(
            {}, predictors, formulas, model.family, None, model=model, multipliers=loadings
        )

    def priors(self, structure: TiedStructure, given: Mapping[str, Any]) -> Priors:
        priors, place = flat_priors(structure), structure.first_scalar
        for carry in self.carriers:
            carry(structure.placed, priors)
        wanted = {squeeze(key): prior for key, prior in given.items()}
        for loading, default in self.collector.loadings:
            priors.hyper[place] = default
            if (prior := wanted.get(squeeze(loading.name))) is not None:
                set_hyper(structure, priors, loading.name, place, prior)
            place += 1
        for assembly in self.assemblies.values():
            own = range(assembly.structure.first_scalar, len(assembly.structure.hyper_names))
            carry_hyperpriors(assembly.priors, priors, [(k, place + k - own.start) for k in own])
            place += len(own)
        for numbers in self.factors:
            loadings = [self.collector.loadings[k][0] for k in numbers[numbers != CONSTANT]]
            sds, is_log = np.transpose([(each.unit, each.is_positive) for each in loadings])
            places = structure.first_scalar + numbers[numbers != CONSTANT]
            priors.common_scales.append(CommonScale(places, sds, is_log, numbers.size))
        return priors


def tie(
    built: Mapping[str, Assembly],
    shared: Mapping[str, Assembly],
    factor_starts: Mapping[Placed, Array],
    loading_priors: Mapping[str, Any],
    formulas: tuple[str, ...],
    named: bool,
    links_rows: bool = False,
) -> TiedAssembly:
    """Tie some responses, each of which was built alone, and the predictors that they share.

    `factor_starts` has rough loadings for each rr(). If the model has several responses, labels are
    `named` by theirs. An unknown covariate `links_rows`, since several responses read it.
    """
    tying = _Tying(built, shared, named)
    tying.add_own_terms([*factor_starts, *(m.placed for each in tying.ties for m in each.members)])
    for each in tying.ties:
        tying.add_correlated(each)
    for response, assembly in built.items():
        for placed in assembly.structure.placed:
            if placed in factor_starts:
                tying.add_factors(response, placed, factor_starts[placed])
    for name in shared:
        tying.add_shared(name)

    structure = tying.structure(formulas, links_rows)
    parts = []
    for name, assembly in tying.assemblies.items():
        pending = sorted(tying.pending[name], key=lambda found: found[0].places[0])
        borrowings = [make(placed, structure.placed[number]) for placed, number, make in pending]
        parts.append(TiedPart(name, assembly, borrowings, tying.loadings[name]))
    priors = tying.priors(structure, loading_priors)
    return TiedAssembly(structure, priors, parts, tying.log_jacobian)


def _refuse_fixed_smoothing(structure: Structure) -> None:
    """mgcv's λ ties a τ to the scale φ, of which a joint model has no single one."""
    is_fixed = np.isfinite(structure.per_penalty("fixed"))
    if structure.family.dispersed and is_fixed.any():
        raise ModelError(
            f"sp fixes {structure.penalty_names[is_fixed.argmax()]} relative to sigma, which a "
            f"response with {TIES} cannot do. Give it a prior instead."
        )
