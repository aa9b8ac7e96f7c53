"""Turn the smooths of a formula into terms, following their options."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgam import limits
from bayesgam.bases import is_wavelet
from bayesgam.bases.base import BasisOptions
from bayesgam.bases.soap import SoapFilm
from bayesgam.bases.thin_plate import BareThinPlate
from bayesgam.errors import FormulaError, warn
from bayesgam.expressions.constants import as_list
from bayesgam.expressions.evaluation import as_numbers
from bayesgam.formula.specs import SmoothSpec
from bayesgam.state import Array
from bayesgam.tables.columns import Numeric, as_levels
from bayesgam.tables.table import Table
from bayesgam.terms import construction, grouped, pooled, shape
from bayesgam.terms.base import Term, row_kronecker
from bayesgam.terms.construction import Construction
from bayesgam.terms.drafts import Draft, separate_nested
from bayesgam.terms.field import large_fields
from bayesgam.terms.latent_builder import latent_terms
from bayesgam.terms.margins import BuiltMargin, Margin, build_margin, factor_margin
from bayesgam.terms.multipliers import By, size_of
from bayesgam.terms.origins import origin_of, warn_of_far_multiplier
from bayesgam.terms.penalty import with_local_scales
from bayesgam.terms.plans import MarginPlan, SmoothPlan, plan_smooths
from bayesgam.terms.sharing import fix_smoothing, share_smoothing
from bayesgam.terms.smooth import Smooth, check_matrix_arguments, collapse
from bayesgam.terms.unknown_range import with_unknown_range
from bayesgam.terms.warp import Warp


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
    plans = plan_smooths(specs, setting.frame, setting.context)
    builders = [_Builder(plan, setting, plans) for plan in plans]
    made = [(builder, item) for builder in builders for item in builder.build()]
    drafts = iter(separate_nested([i for _, i in made if isinstance(i, Draft)], setting.frame))
    terms = []
    for builder, item in made:
        term = builder.finish(next(drafts)) if isinstance(item, Draft) else item
        terms.append(fix_smoothing(term, builder.options.numbers("sp")))
    return share_smoothing(terms, [builder.plan.id for builder, _ in made])


class _Builder:
    def __init__(self, plan: SmoothPlan, setting: Setting, plans: Sequence[SmoothPlan]) -> None:
        self.plan = plan
        self.setting = setting
        self.frame = setting.frame
        self.kind = plan.kind
        self.label = plan.label
        self.covariates = plan.covariates
        self.options = plan.options
        self.multipliers = plan.multipliers
        self.linked = plan.linked
        # Whether it may lose columns to another smooth, by side constraints.
        self.nested = any(
            other is not plan
            and other.by == plan.by
            and set(other.covariates) & set(plan.covariates)
            for other in plans
        )

    def build(self) -> Sequence[Draft | Term]:
        options = self.options
        for by in self.multipliers:
            check_matrix_arguments(self.label, self.covariates, by, self.frame)
        if self.plan.by:
            warn_of_far_multiplier(self.label, self.plan.by, self.frame[self.plan.by])
        if self.plan.latent:
            return latent_terms(self.plan, self.setting.knots)
        name = self.plan.basis
        if self._estimates_range and (name != "gp" or self.plan.unpenalized):
            raise FormulaError(
                f'{self.label}: only s(..., bs="gp") with its penalty can estimate its range. Fix '
                "the range here, by m=c(kind, range)."
            )
        if self._has_wavelets:
            if not is_wavelet(name):
                raise FormulaError(
                    f'{self.label}: wavelets cannot be a margin. Write s(x, bs="wavelet"), with '
                    "by= for a curve in each group."
                )
            options.refuse('bs="wavelet"', "shape")
        if name in ("re", "fs", "sz"):
            options.refuse(f'bs="{name}"', "pc", "shape")
            if self.plan.unpenalized:
                raise FormulaError(f'{self.label}: bs="{name}" needs its penalty. Remove fx or sp.')
        if name == "re":
            options.refuse('bs="re"', "period")
            if "S" not in options.extras()[0]:
                options.refuse('without a list S of penalties, bs="re"', "xt")
            if self.plan.pooled:
                return pooled.random_effects(self.plan, self.setting.select)
            return [
                grouped.simple_effect(self._label(by), self.covariates, by, self.frame)
                for by in self.multipliers
            ]
        if name in ("fs", "sz"):
            return self._factor_smooths(name)
        if self.plan.plain_field and (fields := self._large_fields()):
            return fields
        margins = self._margins()
        if self.plan.shaped:
            return self._shaped(margins, self.plan.shapes())
        known = self._known_part(margins)
        drafts = [replace(draft, known=known) for draft in self._drafts(self._construct(margins))]
        # Side constraints would mix coefficients of different priors.
        if self._estimates_range or self._has_wavelets:
            return [replace(draft, nestable=False) for draft in drafts]
        return drafts

    @property
    def _margin_plans(self) -> list[MarginPlan]:
        if self.plan.basis == "re":
            return []
        is_grouped = self.plan.basis in ("fs", "sz")
        return [self.plan.curve_per_level()[1]] if is_grouped else self.plan.margins()

    @property
    def _estimates_range(self) -> bool:
        return any(plan.basis == "gp" and "range" in plan.options.xt for plan in self._margin_plans)

    @property
    def _has_wavelets(self) -> bool:
        return any(is_wavelet(plan.basis) for plan in self._margin_plans)

    def finish(self, draft: Draft) -> Term:
        if self._has_wavelets:
            term = draft.finish(select=False)
            if term.penalty is None:
                return term
            if self.setting.select and term.free:
                warn(f"select leaves the constant of {term.label} unpenalized.")
            names = term.coefficient_names[term.free :]
            return replace(term, penalty=with_local_scales(term.penalty, names))
        if not self._estimates_range:
            return draft.finish(self.setting.select)
        if self.setting.select:
            warn(f"select has no effect on {self.label}, since it estimates its range.")
        return with_unknown_range(draft.finish(select=False), size_of(draft.by, self.frame))

    def _known_part(self, margins: list[BuiltMargin]) -> Margin | None:
        """The film over a boundary's known values, which has no coefficient."""
        for built in margins:
            basis = built.margin.basis
            if isinstance(basis, SoapFilm) and basis.known is not None:
                if self.kind != "s" or self.plan.by or "pc" in self.options:
                    raise FormulaError(
                        f"{self.label}: known boundary values other than 0 need a plain s(), "
                        "without by or pc. Set f to 0 here, and give the values to another term."
                    )
                return Margin(built.margin.variables, basis.known_film())
        return None

    def _label(self, by: By | None) -> str:
        return self.label + (by.suffix if by else "")

    def _large_fields(self) -> Sequence[Term]:
        leader = self.linked[0].options
        if not self.setting.sparse_fields:
            return []
        k, xt = leader.dimensions(1)[0], leader.extras()[0]
        given = BasisOptions(self.label, k, xt=xt, covariates=self.covariates)
        terms = large_fields(given, self.multipliers, self.frame)
        return [] if self.setting.select and any(term.free for term in terms) else terms

    def _margins(self) -> list[BuiltMargin]:
        plans = self.plan.margins()
        size = math.prod(plan.options.k or plan.options.default_k or 1 for plan in plans)
        self._check_copies(size)
        limits.check_size(self.label, size, len(self.frame))
        margins = [self._margin(plan.basis, plan.options, plan.period) for plan in plans]
        limits.check_size(self.label, math.prod(b.size for b in margins), len(margins[0].values))
        return margins

    def _check_copies(self, size: int) -> None:
        """Refuse `size` coefficients for each level of `by`, if they are too many."""
        copies = len(self.multipliers)
        advice = limits.advise_factor_smooth(self.covariates, self.plan.by, copies)
        limits.check_size(self.label, size * copies, advice=advice)

    def _margin(self, name: str, given: BasisOptions, period: float) -> BuiltMargin:
        """Smooths that share an id have one basis, built from all their covariates."""
        if name == "re" and "S" in given.xt and len(given.covariates) == 1:
            return pooled.related_margin(given, self.frame)
        if all(other.covariates == self.covariates for other in self.linked) or name in (
            "re",
            "mrf",
        ):
            return build_margin(name, given, self.frame, self.setting.knots, period)
        joined = {}
        for variable in given.covariates:
            parts = [other.covariates[self.covariates.index(variable)] for other in self.linked]
            values = [np.ravel(as_numbers(part, self.frame[part], self.frame)) for part in parts]
            joined[variable] = Numeric(np.concatenate(values))
        frame = Table(dict(joined), pd.RangeIndex(len(joined[variable])))
        return build_margin(name, given, frame, self.setting.knots, period)

    def _construct(self, margins: list[BuiltMargin]) -> Construction:
        options, count = self.options, len(margins)
        fixed = options.flags("fx", count)
        if set(options.numbers("sp")) == {0}:
            fixed = [True] * count
        pinned = any(built.margin.basis.pinned for built in margins)
        if self.kind == "s":
            bare = isinstance(margins[0].margin.basis, BareThinPlate)
            return replace(construction.single(margins[0], fixed[0]), centred=bare or pinned)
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
                    margins, rows, self.plan.centred_margins(), strict=True
                )
            ]
        if options.flags("np", 1, True)[0]:
            margins = list(map(construction.by_function_values, margins))
        return replace(construction.tensor(margins, fixed), centred=self.kind == "ti" or pinned)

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

    def _values_at_rows(self, built: Construction) -> Array:
        if len(self.linked) == 1:
            return built.values
        return row_kronecker(
            [margin.evaluate(margin.points(self.frame)) for margin in built.margins]
        )

    def _constraint(self, built: Construction, values: Array, by: By | None) -> Array | None:
        """The row that must vanish: the value at pc, or the mean unless a numeric by varies."""
        if self.kind != "ti" and (rows := self._at_point(built.margins)):
            return row_kronecker([row[None] for row in rows])[0]
        if built.centred or self.plan.is_left_uncentred(built.coordinates.null.shape[1]):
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
        if by and by.level is None and self.plan.summed:
            # If all rows have the same lags, a far exposure only adds a constant to each column.
            # The intercept takes that up, so it is no part of the size that τ measures.
            exposure = by.values(self.frame)
            each = values.reshape(len(self.frame), -1, values.shape[1])
            if each.shape[1] == exposure[0].size and not np.ptp(each, axis=0).any():
                columns = columns - origin_of(exposure.ravel()) * each[0].sum(axis=0)
        rows = by.values(self.frame).sum() if by and by.level is not None else len(columns)
        return columns.T @ columns / rows

    def _drafts(self, built: Construction) -> list[Draft]:
        if not self.nested:  # for a basis whose size the count in advance could not tell
            self._check_copies(built.coordinates.transform.shape[1] - 1)
        drafts, values = [], self._values_at_rows(built)
        for by in self.multipliers:
            gram = self._gram(values, by)
            rest = (built.suffixes, built.jointly, not built.centred)
            draft = Draft(self._label(by), built.margins, by, built.coordinates, gram, *rest)
            row = self._constraint(built, values, by)
            drafts.append(draft if row is None else draft.constrained(row))
        return drafts

    def _factor_smooths(self, name: str) -> Sequence[Draft | Term]:
        groups, plan = self.plan.curve_per_level()
        curve = build_margin(plan.basis, plan.options, self.frame, self.setting.knots, plan.period)
        if name == "fs" and self.plan.pooled:
            return pooled.factor_smooths(self.plan, groups[0], curve)
        if name == "fs":
            return [
                grouped.factor_smooth(self._label(by), groups[0], curve, by, self.frame)
                for by in self.multipliers
            ]
        counts = [len(as_levels(self.frame[group]).levels) for group in groups]
        if min(counts) < 2:
            raise FormulaError(f"{self.label}: each factor needs two levels or more.")
        size = math.prod(counts) * curve.size
        limits.check_size(
            self.label, size, max(len(self.frame), size * math.prod(counts) * (not self.plan.id))
        )
        factors = [factor_margin(group, self.frame) for group in groups]
        return self._drafts(
            construction.deviations(factors, curve, self.plan.id is not None, self.label)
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
