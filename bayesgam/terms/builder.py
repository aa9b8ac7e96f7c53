"""Turn the smooths of a formula into terms, following their options."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam import limits
from bayesgam.bases import BASES
from bayesgam.bases.base import BasisOptions
from bayesgam.bases.thin_plate import BareThinPlate
from bayesgam.errors import FormulaError
from bayesgam.formula.specs import SmoothSpec
from bayesgam.formula.syntax import label as label_of
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric, as_factor, level_name
from bayesgam.tables.table import Table
from bayesgam.terms import construction, grouped, shape
from bayesgam.terms.base import By, Term, multipliers, row_kronecker
from bayesgam.terms.construction import Construction
from bayesgam.terms.drafts import Draft, separate_nested
from bayesgam.terms.expressions import as_numbers
from bayesgam.terms.field import large_fields
from bayesgam.terms.margins import BuiltMargin, build_margin, factor_margin
from bayesgam.terms.options import Options, as_list
from bayesgam.terms.sharing import fix_smoothing, share_smoothing
from bayesgam.terms.smooth import Smooth, Warp, check_matrix_arguments, collapse


@dataclass(frozen=True)
class Setting:
    """What all smooths of a predictor are built from."""

    frame: Table
    knots: Mapping[str, Any]
    context: Mapping[str, Any]
    select: bool
    spread: float  # the typical size of an effect, on the scale of the linear predictor
    sparse_fields: bool  # whether the rest of the model lets a large Markov random field be sparse


def smooth_terms(specs: Sequence[SmoothSpec], setting: Setting) -> list[Term]:
    builders = [_Builder(spec, setting) for spec in specs]
    for place, builder in enumerate(builders):
        if twins := sum(
            (s.label, s.by) == (specs[place].label, specs[place].by) for s in specs[:place]
        ):
            builder.label += f"_{twins + 1}"
        builder.linked = [b for b in builders if b is builder or b.id == builder.id is not None]
    made = [(builder, item) for builder in builders for item in builder.build()]
    drafts = iter(separate_nested([i for _, i in made if isinstance(i, Draft)], setting.frame))
    terms = []
    for builder, item in made:
        term = next(drafts).finish(setting.select) if isinstance(item, Draft) else item
        terms.append(fix_smoothing(term, builder.options.numbers("sp")))
    return share_smoothing(terms, [builder.id for builder, _ in made])


class _Builder:
    def __init__(self, spec: SmoothSpec, setting: Setting) -> None:
        self.kind, self.label, self.setting, self.frame = (
            spec.kind,
            spec.label,
            setting,
            setting.frame,
        )
        self.covariates = tuple(map(label_of, spec.covariates))
        self.options = Options(spec, setting.context)
        self.multipliers = multipliers(label_of(spec.by) if spec.by else None, self.frame)
        self.id = level_name(self.options.each("id", 1)[0]) if "id" in self.options else None
        self.linked = [self]  # the smooths that share its id, and so its basis

    def build(self) -> Sequence[Draft | Term]:
        options = self.options
        for by in self.multipliers:
            check_matrix_arguments(self.label, self.covariates, by, self.frame)
        name = options.texts("bs", 1, "tp")[0] if self.kind == "s" else None
        if name in ("re", "fs", "sz"):
            options.refuse(f'bs="{name}"', "pc", "shape")
            if options.flags("fx")[0] or set(options.numbers("sp")) == {0}:
                raise FormulaError(f'{self.label}: bs="{name}" needs its penalty. Remove fx or sp.')
            if any(
                isinstance(c := self.frame[v], Numeric) and c.values.ndim > 1
                for v in self.covariates
            ):
                raise FormulaError(f'{self.label}: bs="{name}" takes no matrix arguments.')
        if name == "re":
            options.refuse('bs="re"', "period", "xt")
            return [
                grouped.simple_effect(self._label(by), self.covariates, by, self.frame)
                for by in self.multipliers
            ]
        if name in ("fs", "sz"):
            return self._factor_smooths(name)
        if name == "mrf" and (fields := self._large_fields()):
            return fields
        margins = self._margins()
        if any(map(any, shapes := self._shapes(len(margins)))):
            return self._shaped(margins, shapes)
        return self._drafts(self._construct(margins))

    def _label(self, by: By | None) -> str:
        return self.label + (by.suffix if by else "")

    def _large_fields(self) -> Sequence[Term]:
        options, leader = self.options, self.linked[0].options
        fixed = options.flags("fx")[0] or set(options.numbers("sp")) == {0}
        unusual = fixed or self.covariates[1:] or "pc" in options or "period" in options
        if unusual or not self.setting.sparse_fields:
            return []
        k, xt = leader.dimensions(1)[0], leader.extras()[0]
        given = BasisOptions(self.label, k, xt=xt, covariates=self.covariates)
        terms = large_fields(given, self.multipliers, self.frame)
        return [] if self.setting.select and any(term.free for term in terms) else terms

    def _shapes(self, count: int) -> list[tuple[int, int]]:
        texts = as_list(self.options.values.get("shape", "none"))
        if count == 1:
            return [shape.read_shape(" ".join(map(str, texts)), self.label)]
        if len(texts) not in (1, count):
            raise self.options.error("shape", 'one per margin, such as c("increasing", "none")')
        texts = [text if isinstance(text, str) else "none" for text in texts]
        return [
            shape.read_shape(text, self.label) for text in texts + ["none"] * (count - len(texts))
        ]

    def _split(self) -> list[tuple[str, ...]]:
        """The covariates of each margin."""
        if self.kind == "s":
            return [self.covariates]
        counts = self.options.numbers("d") or (1.0,) * len(self.covariates)
        if sum(counts) != len(self.covariates) or any(c < 1 or c % 1 for c in counts):
            raise self.options.error("d", f"whole numbers that sum to {len(self.covariates)}")
        ends = np.cumsum(counts).astype(int)
        return [self.covariates[end - int(c) : end] for c, end in zip(counts, ends, strict=True)]

    def _margins(self) -> list[BuiltMargin]:
        leader = self.linked[0]
        groups, options = self._split(), leader.options
        if list(map(len, groups)) != list(map(len, leader._split())):
            raise FormulaError(
                f"{self.label} and {leader.label} share an id, so need the same form."
            )
        count, product = len(groups), self.kind != "s"
        default = "ps" if "shape" in options else "cr" if product else "tp"
        names, sizes = options.texts("bs", count, default), options.dimensions(count)
        defaults = [5 ** len(group) if product else None for group in groups]
        size = math.prod(k or d or 1 for k, d in zip(sizes, defaults, strict=True))
        limits.check_size(self.label, size * len(self.multipliers))
        limits.check_size(self.label, size, len(self.frame))
        orders = options.each("m", count, []) if product else [options.values.get("m", [])]
        periods = options.as_numbers("period", options.each("period", count))
        margins = []
        for place, group in enumerate(groups):
            name, cyclic = names[place], not np.isnan(periods[place])
            if product and len(group) > 1 and name in BASES and BASES[name].covariates == 1:
                name = "tp"
            if cyclic and "bs" not in options:
                name = "cp" if "shape" in options else "cc"
            if (
                product
                and count > 1
                and len(options.numbers("period")) == 1
                and name not in ("cc", "cp")
            ):
                cyclic = False
            m = options.as_numbers("m", orders[place])
            xt = options.extras(count)[place]
            given = BasisOptions(self.label, sizes[place], m, None, xt, group, (), defaults[place])
            margins.append(self._margin(name, given, periods[place] if cyclic else np.nan))
        limits.check_size(self.label, math.prod(b.size for b in margins), len(margins[0].values))
        return margins

    def _margin(self, name: str, given: BasisOptions, period: float) -> BuiltMargin:
        """Smooths that share an id have one basis, built from all their covariates."""
        if all(other.covariates == self.covariates for other in self.linked) or name in (
            "re",
            "mrf",
        ):
            return build_margin(name, given, self.frame, self.setting.knots, period)
        pooled = {}
        for variable in given.covariates:
            parts = [other.covariates[self.covariates.index(variable)] for other in self.linked]
            values = [np.ravel(as_numbers(part, self.frame[part], self.frame)) for part in parts]
            pooled[variable] = Numeric(np.concatenate(values))
        frame = Table(dict(pooled), pd.RangeIndex(len(pooled[variable])))
        return build_margin(name, given, frame, self.setting.knots, period)

    def _construct(self, margins: list[BuiltMargin]) -> Construction:
        options, count = self.options, len(margins)
        fixed = options.flags("fx", count)
        if set(options.numbers("sp")) == {0}:
            fixed = [True] * count
        if self.kind == "s":
            built = construction.single(margins[0], fixed[0])
            basis = margins[0].margin.basis
            pinned = "bnd" in options.extras()[0] and not basis.null_dimension
            return replace(built, centred=isinstance(basis, BareThinPlate) or pinned)
        if self.kind == "t2":
            if any(fixed):
                raise FormulaError(f"{self.label}: t2 needs its penalties. Use te with fx=TRUE.")
            orders = set(options.numbers("ord"))
            return construction.separated(margins, options.flags("full")[0], orders, self.label)
        if self.kind == "ti":
            rows: Sequence[Any] = self._at_point(margins) or [None for _ in margins]
            margins = [
                construction.centre_margin(built, row) if centre else built
                for built, row, centre in zip(
                    margins, rows, options.flags("mc", count, True), strict=True
                )
            ]
        if options.flags("np", 1, True)[0]:
            margins = list(map(construction.by_function_values, margins))
        return replace(construction.tensor(margins, fixed), centred=self.kind == "ti")

    def _at_point(self, margins: Sequence[Any]) -> list[Array]:
        """Each margin's functions at the point that pc names, if it does."""
        if "pc" not in self.options:
            return []
        given = self.options.values["pc"]
        if isinstance(given, Mapping):
            given = [given.get(name) for name in self.covariates]
        point = self.options.as_numbers("pc", given)
        if len(point) != len(self.covariates) or np.isnan(point).any():
            raise self.options.error("pc", "one number per covariate")
        columns = {n: Numeric(np.array([v])) for n, v in zip(self.covariates, point, strict=True)}
        frame = Table(dict(columns), pd.RangeIndex(1))
        plain = [getattr(margin, "margin", margin) for margin in margins]
        return [margin.evaluate(margin.points(frame))[0] for margin in plain]

    def _own_values(self, built: Construction) -> Array:
        if len(self.linked) == 1:
            return built.values
        return row_kronecker(
            [margin.evaluate(margin.points(self.frame)) for margin in built.margins]
        )

    def _constraint(self, built: Construction, values: Array, by: By | None) -> Array | None:
        """The row that must vanish: the value at pc, or the mean unless a numeric by varies."""
        if self.kind != "ti" and (rows := self._at_point(built.margins)):
            return row_kronecker([row[None] for row in rows])[0]
        if built.centred:
            return None
        if by and by.level is None:
            weights = by.values(self.frame).reshape(len(self.frame), -1)
            if np.ptp(weights.sum(axis=1)) > 1e-10 * np.abs(weights).sum(axis=1).max():
                return None
            if np.abs(weights.sum(axis=1)).max() > 1e-10 * np.abs(weights).max():
                return collapse(values, by, self.frame).mean(axis=0)
        return values.mean(axis=0)

    def _gram(self, values: Array, by: By | None) -> Array:
        columns = collapse(values, by, self.frame)
        rows = by.values(self.frame).sum() if by and by.level is not None else len(columns)
        return columns.T @ columns / rows

    def _drafts(self, built: Construction) -> list[Draft]:
        drafts, values = [], self._own_values(built)
        for by in self.multipliers:
            gram = self._gram(values, by)
            rest = (built.suffixes, built.jointly, not built.centred)
            draft = Draft(self._label(by), built.margins, by, built.coordinates, gram, *rest)
            row = self._constraint(built, values, by)
            drafts.append(draft if row is None else draft.constrained(row))
        return drafts

    def _factor_smooths(self, name: str) -> Sequence[Draft | Term]:
        groups, rest = grouped.split_groups(self.label, self.covariates, self.frame, required=True)
        if not rest or (name == "fs" and len(groups) > 1):
            raise FormulaError(f'{self.label}: bs="{name}" takes a covariate and one factor.')
        options, xt = self.options, self.options.extras()[0]
        given = BasisOptions(
            self.label, options.dimensions(1)[0], options.numbers("m"), None, xt, rest
        )
        (period,) = options.as_numbers("period", options.each("period", 1))
        inner = str(xt.get("bs", "tp" if np.isnan(period) else "cc"))
        curve = build_margin(inner, given, self.frame, self.setting.knots, period)
        if name == "fs":
            return [
                grouped.factor_smooth(self._label(by), groups[0], curve, by, self.frame)
                for by in self.multipliers
            ]
        counts = [len(as_factor(self.frame[group]).levels) for group in groups]
        if min(counts) < 2:
            raise FormulaError(f"{self.label}: each factor needs two levels or more.")
        size = math.prod(counts) * curve.size
        limits.check_size(
            self.label, size, max(len(self.frame), size * math.prod(counts) * (not self.id))
        )
        factors = [factor_margin(group, self.frame) for group in groups]
        return self._drafts(
            construction.deviations(factors, curve, self.id is not None, self.label)
        )

    def _shaped(self, margins: list[BuiltMargin], shapes: list[tuple[int, int]]) -> list[Term]:
        self.options.refuse("a smooth with a shape", "fx", "id")
        if self.kind not in ("s", "te"):
            raise FormulaError(f"{self.label}: shape works in s() and te().")
        built, positive, columns = shape.constrained(margins, shapes, self.label)
        terms: list[Term] = []
        for by in self.multipliers:
            # B-splines sum to one, so a constant can be added or taken away without changing shape.
            row = self._constraint(built, built.values, by)
            centre = built.values.mean(axis=0) if row is None else row / row.sum()
            centred, gram = columns - centre @ columns, self._gram(built.values, by)
            draft = Draft(
                self._label(by), built.margins, by, built.coordinates, centred.T @ gram @ centred
            )
            term = draft.finish(select=False)
            mixing, soft = (
                term.transform,
                positive * shape.typical_increment(centred, positive, gram),
            )
            if row is None:
                level = 1 / np.sqrt(gram.sum())
                centred = np.column_stack([np.ones(len(centred)), centred])
                mixing, soft = np.pad(mixing, (1, 0)), np.pad(soft, (1, 0))
                mixing[0, 0] = level
            name = " ".join(map(str, as_list(self.options.values["shape"])))
            warp = Warp(name, mixing, soft * self.setting.spread / 2)
            terms.append(Smooth(term.label, term.penalty, built.margins, centred, by, None, warp))
        return terms
