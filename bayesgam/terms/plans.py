"""What the options of a smooth ask for, read without building any basis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgam.bases import BASES, LATENT, soap_film
from bayesgam.bases.base import BasisOptions
from bayesgam.errors import FormulaError
from bayesgam.expressions.constants import as_list
from bayesgam.formula.specs import SmoothSpec
from bayesgam.formula.syntax import label as label_of
from bayesgam.tables.columns import level_name, row_shape
from bayesgam.tables.table import Table
from bayesgam.terms import grouped, shape
from bayesgam.terms.multipliers import multipliers
from bayesgam.terms.options import Options


@dataclass(frozen=True)
class MarginPlan:
    """The name of a basis, and its arguments."""

    basis: str
    options: BasisOptions
    period: float = np.nan


class SmoothPlan:
    """One call of s, te, ti or t2, which gives a term for each of its `multipliers`."""

    def __init__(self, spec: SmoothSpec, frame: Table, context: Mapping[str, Any]) -> None:
        self.kind = spec.kind
        self.label = spec.label
        self.frame = frame
        self.covariates = tuple(map(label_of, spec.covariates))
        self.options = Options(spec, context)
        self.by = label_of(spec.by) if spec.by else None
        self.multipliers = multipliers(self.by, frame)
        self.id = level_name(self.options.each("id", 1)[0]) if "id" in self.options else None
        self.linked = [self]  # the smooths that share its id, and so the first one's basis

    @property
    def basis(self) -> str | None:
        """The `bs` of an s(), or None for a tensor product."""
        return self.options.texts("bs", 1, "tp")[0] if self.kind == "s" else None

    @property
    def unpenalized(self) -> bool:
        """Whether fx or sp=0 takes the penalty off any margin."""
        fixed = self.options.flags("fx", len(self.split()))
        return any(fixed) or set(self.options.numbers("sp")) == {0}

    @property
    def summed(self) -> bool:
        """Whether it has matrix arguments, over whose columns it is summed."""
        return any(row_shape(self.frame[name]) for name in self.covariates)

    @property
    def pooled(self) -> bool:
        """Whether it has random effects that a row or a penalty links across groups."""
        return self.related or (self.basis in ("re", "fs") and self.summed)

    @property
    def related(self) -> bool:
        """Whether its groups are related by given precision matrices."""
        return self.basis == "re" and "S" in self.options.extras()[0]

    @property
    def latent(self) -> bool:
        """Whether it is a latent series or field, or a product with one."""
        names = self.options.texts("bs", len(self.split()), "tp")
        return any(name in LATENT and name not in BASES for name in names)

    @property
    def plain_field(self) -> bool:
        """Whether it is a Markov random field without the options that need dense matrices."""
        unusual = self.covariates[1:] or "pc" in self.options or "period" in self.options
        return self.basis == "mrf" and not (self.unpenalized or unusual or self.summed)

    def centred_margins(self) -> list[bool]:
        """Which margins are centred each on its own: in `ti`, all but random effects."""
        margins = self.margins()
        if self.kind == "ti" and "mc" in self.options:
            return self.options.flags("mc", len(margins))
        return [self.kind == "ti" and margin.basis != "re" for margin in margins]

    def is_left_uncentred(self, null_dimension: int) -> bool:
        """Whether it is one of the products whose constant mgcv leaves to the penalty."""
        has_effects = self.kind == "te" and any(m.basis == "re" for m in self.margins())
        return not null_dimension and (self.kind == "t2" or has_effects)

    def shapes(self) -> list[tuple[int, int]]:
        """For each margin, the signs of its slope and curvature, 0 where free."""
        count = len(self.split())
        texts = as_list(self.options.values.get("shape", "none"))
        if count == 1:
            return [shape.read_shape(" ".join(map(str, texts)), self.label)]
        if len(texts) not in (1, count):
            raise self.options.error("shape", 'one per margin, such as c("increasing", "none")')
        texts = [text if isinstance(text, str) else "none" for text in texts]
        return [
            shape.read_shape(text, self.label) for text in texts + ["none"] * (count - len(texts))
        ]

    @property
    def shaped(self) -> bool:
        return any(map(any, self.shapes()))

    def split(self) -> list[tuple[str, ...]]:
        """The covariates of each margin."""
        if self.kind == "s":
            return [self.covariates]
        counts = self.options.numbers("d") or (1.0,) * len(self.covariates)
        names = as_list(self.options.values.get("bs", []))
        if "d" not in self.options and "spde" in names and 1 < len(names) < len(counts):
            wanted = ", ".join("2" if name == "spde" else "1" for name in names)
            raise FormulaError(f'{self.label}: bs="spde" takes two covariates. Add d=c({wanted}).')
        if sum(counts) != len(self.covariates) or any(c < 1 or c % 1 for c in counts):
            raise self.options.error("d", f"whole numbers that sum to {len(self.covariates)}")
        ends = np.cumsum(counts).astype(int)
        return [self.covariates[end - int(c) : end] for c, end in zip(counts, ends, strict=True)]

    def margins(self) -> list[MarginPlan]:
        """The basis and options of each margin, for any smooth but "re", "fs" and "sz"."""
        leader = self.linked[0]
        groups, options = self.split(), leader.options
        if list(map(len, groups)) != list(map(len, leader.split())):
            raise FormulaError(
                f"{self.label} and {leader.label} share an id, so need the same form."
            )
        count = len(groups)
        product = self.kind != "s"
        default = "ps" if "shape" in options else "cr" if product else "tp"
        names = options.texts("bs", count, default)
        per_loop = not product and soap_film(names[0]) and len(options.numbers("k")) > 1
        sizes = options.dimensions(len(options.numbers("k")) if per_loop else count)
        orders = options.each("m", count, []) if product else [options.values.get("m", [])]
        periods = options.as_numbers("period", options.each("period", count))
        shared_period = count > 1 and len(options.numbers("period")) == 1
        margins = []
        for place, group in enumerate(groups):
            name, period = names[place], periods[place]
            if product and len(group) > 1 and name in BASES and BASES[name].covariates == 1:
                name = "tp"
            if not np.isnan(period) and "bs" not in options:
                name = "cp" if "shape" in options else "cc"
            if shared_period and name not in ("cc", "cp"):
                period = np.nan
            given = BasisOptions(
                self.label,
                k=sizes[place],
                m=options.as_numbers("m", orders[place]),
                xt=options.extras(count)[place],
                covariates=group,
                loop_k=tuple(sizes) if per_loop else (),
                default_k=5 ** len(group) if product else None,
            )
            margins.append(MarginPlan(name, given, period))
        return margins

    def curve_per_level(self) -> tuple[tuple[str, ...], MarginPlan]:
        """The factors of an "fs" or "sz" smooth, and the basis of each level's curve."""
        options = self.options
        groups, rest = grouped.split_groups(self.label, self.covariates, self.frame, required=True)
        if not rest or (self.basis == "fs" and len(groups) > 1):
            raise FormulaError(f'{self.label}: bs="{self.basis}" takes a covariate and one factor.')
        xt = options.extras()[0]
        given = BasisOptions(
            self.label, k=options.dimensions(1)[0], m=options.numbers("m"), xt=xt, covariates=rest
        )
        (period,) = options.as_numbers("period", options.each("period", 1))
        inner = str(xt.get("bs", "tp" if np.isnan(period) else "cc"))
        return groups, MarginPlan(inner, given, period)


def plan_smooths(
    specs: Sequence[SmoothSpec], frame: Table, context: Mapping[str, Any]
) -> list[SmoothPlan]:
    """The smooths of one formula, with twins numbered and ids linked."""
    plans = [SmoothPlan(spec, frame, context) for spec in specs]
    for place, plan in enumerate(plans):
        this = specs[place]
        if twins := sum((spec.label, spec.by) == (this.label, this.by) for spec in specs[:place]):
            plan.label += f"_{twins + 1}"
        plan.linked = [other for other in plans if other is plan or other.id == plan.id is not None]
    return plans
