"""Count a model's coefficients from its formulas and data, before any basis is built.

Each count is a lower bound, so that no model that would fit is refused. It is exact for the usual
terms, and falls short where only building tells: for aliased columns, nested smooths, and the
bases "gp", "so" and the user's own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesgam import limits
from bayesgam.bases.markov_field import MarkovField, read_map
from bayesgam.bases.sizes import UNKNOWN, BasisSize, basis_size
from bayesgam.errors import ModelError
from bayesgam.formula.algebra import Product
from bayesgam.formula.specs import FormulaSpec
from bayesgam.formula.syntax import label as label_of
from bayesgam.state import Array
from bayesgam.tables.columns import Factor, Numeric, as_levels
from bayesgam.tables.table import Table
from bayesgam.terms.builder import Setting
from bayesgam.terms.field import MANY_REGIONS, is_large
from bayesgam.terms.grouped import split_groups
from bayesgam.terms.grouping import count_groups
from bayesgam.terms.margins import covariate_points, given_knots
from bayesgam.terms.parametric import code_products
from bayesgam.terms.plans import MarginPlan, SmoothPlan, plan_smooths


@dataclass(frozen=True)
class TermSize:
    """The least number of coefficients of one term of a formula, over all levels of its `by`."""

    label: str
    built: int
    kept: int  # how many of them are sure to stay when aliased columns are dropped
    grouping: tuple[str, ...] | None = None  # the factors, if it is a random effect or "fs"
    regions: tuple[str, ...] | None = None  # the covariate, if it may be a sparse field
    advice: str = limits.SMALLER


@dataclass(frozen=True)
class ModelSize:
    """Lower bounds on a structure's `size` and `dense_size`."""

    total: int
    dense: int
    widest: int  # the most columns that one formula builds, without its groups and sparse fields
    largest: TermSize | None  # the dense term with the most coefficients


def count_coefficients(
    specs: Sequence[FormulaSpec], setting: Setting, informative: Array | None = None
) -> ModelSize:
    """Count all formulas' coefficients. `informative` marks the rows that have weight."""
    formulas = [_formula_sizes(spec, setting, informative) for spec in specs]
    terms = [term for formula in formulas for term in formula]
    dense = [term for term in terms if not term.regions and term.grouping is None]
    return ModelSize(
        total=sum(term.kept for term in terms),
        dense=sum(term.kept for term in dense),
        widest=max(
            sum(term.built for term in formula if term.grouping is None and not term.regions)
            for formula in formulas
        ),
        largest=max(dense, key=lambda term: term.built, default=None),
    )


def check_coefficients(
    specs: Sequence[FormulaSpec], setting: Setting, informative: Array | None = None
) -> ModelSize:
    """The count, if it is within the limits that do not depend on the number of rows."""
    size = count_coefficients(specs, setting, informative)
    needed = max(size.dense, size.widest)
    if size.largest and needed > limits.COEFFICIENTS:
        raise ModelError(
            f"The model needs at least {needed:,} coefficients, and the limit is "
            f"{limits.COEFFICIENTS:,}. Its largest term, {size.largest.label}, has "
            f"{size.largest.built:,}. {size.largest.advice}"
        )
    limits.check_size("The model", size.dense, size.total)
    return size


def _formula_sizes(
    spec: FormulaSpec, setting: Setting, informative: Array | None
) -> list[TermSize]:
    frame = setting.frame
    sizes = _parametric_sizes(spec, frame, informative)
    sizes += _smooth_sizes(plan_smooths(spec.smooths, frame, setting.context), setting)
    for effect in spec.random:
        width = effect.intercept + sum(_widths(effect.products, effect.intercept, frame))
        sizes.append(_grouped_size(effect.label, tuple(map(label_of, effect.group)), width, frame))
    return sizes


def _widths(products: Sequence[Product], intercept: bool, frame: Table) -> list[int]:
    """The number of columns of each parametric product."""
    names = [tuple(map(label_of, product)) for product in products]
    return [
        math.prod(len(coding.suffixes) for coding in codings)
        for codings in code_products(names, intercept, frame)
    ]


def _parametric_sizes(spec: FormulaSpec, frame: Table, informative: Array | None) -> list[TermSize]:
    """Any column may be aliased, but the levels of one factor cannot be with each other."""
    sizes = [TermSize("the intercept", 1, 1)] if spec.intercept else []
    widths = _widths(spec.parametric, spec.intercept, frame)
    most = 0
    for product, width in zip(spec.parametric, widths, strict=True):
        label = ":".join(map(label_of, product))
        column = frame[label_of(product[0])]
        rank = 0
        advice = "Use fewer levels."
        if isinstance(column, Factor) and not product[1:]:
            codes = column.codes if informative is None else column.codes[informative]
            rank = int(np.count_nonzero(np.bincount(codes))) - 1
            advice = f"For many levels, write (1 | {label})."
        sizes.append(TermSize(label, width, max(rank - most, 0), advice=advice))
        most = max(most, rank)
    return sizes


def _grouped_size(label: str, factors: tuple[str, ...], width: int, frame: Table) -> TermSize:
    size = width * count_groups(factors, frame)
    return TermSize(label, size, size, grouping=factors)


def _smooth_sizes(plans: Sequence[SmoothPlan], setting: Setting) -> list[TermSize]:
    sizes = []
    earlier: list[tuple[SmoothPlan, BasisSize]] = []
    for plan in sorted(plans, key=lambda plan: len(plan.covariates)):
        label = plan.label + (f":{plan.by}" if plan.by else "")
        copies = len(plan.multipliers)
        if plan.latent or plan.related:  # which may be sparse
            continue
        if plan.pooled:
            factors = split_groups(plan.label, plan.covariates, plan.frame, required=False)[0]
            size = copies * math.prod(len(as_levels(plan.frame[name]).levels) for name in factors)
            sizes.append(TermSize(label, size, 0, advice="Use fewer levels."))
        elif plan.basis == "re":
            factors = split_groups(plan.label, plan.covariates, plan.frame, required=False)[0]
            sizes.append(_grouped_size(label, factors, copies, plan.frame))
        elif plan.basis == "fs":
            factors, curve = plan.curve_per_level()
            width = _margin_size(curve, setting).functions * copies
            sizes.append(_grouped_size(label, factors, width, plan.frame))
        elif regions := _sparse_regions(plan, setting):
            size = (regions - 1) * copies
            sizes.append(TermSize(label, size, 0, regions=plan.covariates))
        else:
            of_copy = _smooth_size(plan, setting)
            lost = _side_constraints(plan, of_copy, earlier)
            earlier.append((plan, of_copy))
            advice = limits.advise_factor_smooth(plan.covariates, plan.by, copies)
            if plan.basis == "sz":
                advice = 'For many levels, write bs="fs".'
            built = max(of_copy.functions - lost, 0) * copies
            kept = 0 if plan.unpenalized else max(of_copy.penalized - lost, 0) * copies
            sizes.append(TermSize(label, built, kept, advice=advice))
    return sizes


def _sparse_regions(plan: SmoothPlan, setting: Setting) -> int:
    """The number of regions of a field that may be stored sparsely, or else 0."""
    if not (plan.plain_field and setting.sparse_fields):
        return 0
    options = plan.margins()[0].options
    count = len(MarkovField.regions(options, as_levels(plan.frame[plan.covariates[0]]).levels))
    return count if is_large(count, len(plan.frame)) and options.k in (None, count) else 0


def _smooth_size(plan: SmoothPlan, setting: Setting) -> BasisSize:
    """The size of a smooth for one level of its `by`, once it is centred."""
    if plan.basis == "sz":
        factors, curve = plan.curve_per_level()
        curves = math.prod(len(as_levels(plan.frame[name]).levels) - 1 for name in factors)
        of_curve = _margin_size(curve, setting)
        return BasisSize(curves * of_curve.functions, curves * of_curve.penalized, of_curve.exact)
    if "ord" in plan.options:
        return UNKNOWN
    margins = [_margin_size(margin, setting) for margin in plan.margins()]
    centred = plan.centred_margins()
    functions = math.prod(m.functions - lost for m, lost in zip(margins, centred, strict=True))
    null = math.prod(margin.functions - margin.penalized for margin in margins)
    has_constant = margins[0].constant if plan.kind == "s" else not plan.is_left_uncentred(null)
    if plan.kind != "ti" and (has_constant or "pc" in plan.options):
        functions -= 1
        null = max(null - 1, 0)
    return BasisSize(functions, functions - null, all(margin.exact for margin in margins))


def _side_constraints(
    plan: SmoothPlan, of_smooth: BasisSize, earlier: Sequence[tuple[SmoothPlan, BasisSize]]
) -> int:
    """The most columns that a smooth can lose to simpler ones with a covariate in common."""
    if plan.kind == "ti" or plan.basis == "sz":
        return 0
    shared = [
        size
        for other, size in earlier
        if other.by == plan.by and set(other.covariates) & set(plan.covariates)
    ]
    return sum(size.functions + 1 if size.exact else of_smooth.functions for size in shared)


def _margin_size(margin: MarginPlan, setting: Setting) -> BasisSize:
    frame, options = setting.frame, margin.options
    names = options.covariates
    if margin.basis == "re" and not names[1:]:
        levels = len(as_levels(frame[names[0]]).levels)
        return BasisSize(levels, levels)
    if margin.basis == "mrf" and not names[1:]:
        return _field_size(margin, as_levels(frame[names[0]]))
    columns = [frame[name] for name in names]
    if len({c.values.shape if isinstance(c, Numeric) else None for c in columns}) > 1 or any(
        isinstance(column, Factor) for column in columns
    ):
        return UNKNOWN  # building it gives the error
    knots = None
    if all(name in setting.knots for name in names):
        knots = given_knots(names, frame, setting.knots, options.label)
    points = covariate_points(names, frame)
    return basis_size(margin.basis, points, replace(options, knots=knots), margin.period)


def _field_size(margin: MarginPlan, factor: Factor) -> BasisSize:
    """The map is read only where the field is large enough for its null space to matter."""
    regions = MarkovField.regions(margin.options, factor.levels)
    k = margin.options.k or min(margin.options.default_k or len(regions), len(regions))
    if k <= MANY_REGIONS or "penalty" in margin.options.xt:
        return BasisSize(k, 0)
    graph = read_map(replace(margin.options, levels=regions), np.ones(len(regions)))[0]
    return BasisSize(k, k - int(connected_components(graph != 0)[0]))
