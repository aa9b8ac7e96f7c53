"""Terms with a set of coefficients for each group: random effects and factor smooths."""

from collections.abc import Sequence
from dataclasses import field, replace

import numpy as np
from scipy import sparse

from bayesgam import limits
from bayesgam.errors import DataError, FormulaError, ModelError, listing
from bayesgam.formula.specs import RandomSpec
from bayesgam.formula.syntax import label as label_of
from bayesgam.linalg.matrix import dense
from bayesgam.state import Array, frozen
from bayesgam.tables.columns import Factor, Numeric
from bayesgam.tables.table import Table
from bayesgam.terms.base import Role, Term
from bayesgam.terms.construction import natural, normalizer
from bayesgam.terms.factor_penalty import FactorPenalty
from bayesgam.terms.grouping import Grouping
from bayesgam.terms.margins import BuiltMargin
from bayesgam.terms.multipliers import By
from bayesgam.terms.origins import shift_to_origins, warn_of_lost_digits, warn_of_slopes_about_zero
from bayesgam.terms.parametric import Coding, Parametric, parametric_terms
from bayesgam.terms.penalty import CorrelatedPenalty, DiagonalPenalty
from bayesgam.terms.population import Population
from bayesgam.terms.products import Levels, Product
from bayesgam.terms.smooth import Smooth
from bayesgam.terms.unseen import BlockWithUnseen, NewGroup


@frozen("grouped term")
class Grouped(Term, Population):
    """Random effects: each group has the same few columns, with coefficients of its own."""

    grouping: Grouping = field()
    effects: tuple[Term, ...] = field()
    by: By | None = None
    column_shift: Array | None = None  # by which the shared columns are multiplied, if `shifted`
    admits_new: bool = False

    role = Role.RANDOM
    is_sparse = True

    @property
    def population(self) -> Population:
        return self

    @property
    def group_names(self) -> list[str]:
        return self.grouping.names

    @property
    def effect_names(self) -> list[str]:
        return [name for effect in self.effects for name in effect.coefficient_names]

    @property
    def width(self) -> int:
        return sum(effect.size for effect in self.effects)

    @property
    def size(self) -> int:
        return self.width * len(self.grouping.members)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.grouping.variables + self.variance_variables))

    @property
    def variance_variables(self) -> tuple[str, ...]:
        of_effects = tuple(name for effect in self.effects for name in effect.variables)
        return of_effects + ((self.by.variable,) if self.by else ())

    @property
    def factors(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys(self.grouping.variables, ())

    @property
    def group_variables(self) -> tuple[str, ...]:
        return self.grouping.variables

    @property
    def bounded(self) -> tuple[str, ...]:
        return tuple(name for effect in self.effects for name in effect.bounded)

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        parts = [f", {name}" for name in self.effect_names] if self.width > 1 else [""]
        return tuple(
            f"{self.label}[{group}{part}]" for group in self.grouping.names for part in parts
        )

    def columns(self, frame: Table) -> Array:
        """The columns that all groups share."""
        values = np.hstack([dense(effect.block(frame)) for effect in self.effects])
        if self.column_shift is not None:
            values = values @ self.column_shift
        if self.by and self.by.variable in frame.columns:
            return values * self.by.values(frame).reshape(len(frame), 1)
        return values

    def block(self, frame: Table) -> sparse.csr_array:
        codes, new = self.grouping.locate(frame)
        if new and not self.admits_new:
            raise DataError(
                f"{self.label} does not know the group {listing(repr(':'.join(m)) for m in new)} "
                f"({frame.name_rows(codes >= len(self.grouping.members))}). Pass "
                "new_groups='sample' to draw it from the fitted population, new_groups='zero' to "
                f"give it no effect, or exclude={self.label!r} to leave the term out."
            )
        return self.spread(self.columns(frame), codes, len(self.grouping.members))

    def block_with_unseen(self, frame: Table, new_groups: str, label: str) -> BlockWithUnseen:
        if new_groups == "error":
            return BlockWithUnseen(self.block(frame))
        (codes, new), columns = self.grouping.locate(frame), self.columns(frame)
        known = len(self.grouping.members)
        found = BlockWithUnseen(self.spread(columns, codes, known))
        if new and new_groups == "sample":
            order = np.argsort(codes, kind="stable")
            starts = np.searchsorted(codes[order], known + np.arange(len(new)))
            for member, rows in zip(new, np.split(order, starts)[1:], strict=True):
                found.new_groups.append(NewGroup(":".join(member), rows, columns[rows]))
        return found

    def products(self, column_weights: Array) -> list[Product] | None:
        groups = Levels(self.grouping.variables, self.grouping.members, admits_new=True)
        by_group = column_weights.reshape(-1, self.width).T
        if self.column_shift is not None:
            by_group = self.column_shift @ by_group
        ends = np.cumsum([effect.size for effect in self.effects])
        found = []
        for effect, weights in zip(self.effects, np.split(by_group, ends[:-1]), strict=True):
            if (products := effect.products(weights)) is None:
                return None
            found += [product.with_last_axis(groups, self.by) for product in products]
        return found

    def spread(self, columns: Array, codes: Array, groups: int) -> sparse.csr_array:
        """Put each row's columns in its group's place; a code outside the groups gets zeros."""
        known = (codes >= 0) & (codes < groups)
        places = (codes[known, None] * self.width + np.arange(self.width)).ravel()
        starts = np.concatenate([[0], np.cumsum(known) * self.width])
        shape = (len(codes), groups * self.width)
        return sparse.csr_array((columns[known].ravel(), places, starts), shape=shape)

    def shifted(self) -> "Grouped":
        """The term whose coefficients are the groups' effects at the covariates' origins."""
        penalty = self.penalty
        if not isinstance(penalty, CorrelatedPenalty) or penalty.shift is None:
            return self
        return replace(self, penalty=replace(penalty, shift=None), column_shift=penalty.shift)

    @property
    def shift(self) -> Array | None:
        return self.column_shift

    def admitting_new(self) -> "Grouped":
        return replace(self, admits_new=True)

    def for_groups(self, grouping: Grouping) -> "Grouped":
        """The same effects and population, for other groups."""
        penalty, count = self.penalty, len(grouping.members)
        if isinstance(penalty, CorrelatedPenalty):
            return replace(self, grouping=grouping, penalty=replace(penalty, groups=count))
        assert isinstance(penalty, DiagonalPenalty)
        weights = np.tile(penalty.weights[:, : self.width], count)
        return replace(self, grouping=grouping, penalty=replace(penalty, weights=weights))

    @property
    def source(self) -> str | None:
        return self.penalty.source if isinstance(self.penalty, FactorPenalty) else None

    def about_zero(self, frame: Table) -> "Grouped":
        assert isinstance(self.penalty, CorrelatedPenalty)
        reach = np.sqrt(np.mean(self.columns(frame) ** 2, axis=0))
        return replace(self, penalty=replace(self.penalty, reach=reach, shift=None))

    def population_root(self, parameters: Array) -> Array:
        if isinstance(self.penalty, CorrelatedPenalty):
            return self.penalty.covariance_root(parameters)
        return independent_root(self, self.width, parameters)

    def covariance_entries(self, roots: Array) -> Array:
        if isinstance(self.penalty, CorrelatedPenalty):
            return (roots @ roots.mT).reshape(len(roots), -1).T
        return super().covariance_entries(roots)

    def variance_loadings(self, frame: Table) -> Array:
        columns = self.columns(frame)
        if isinstance(self.penalty, CorrelatedPenalty):
            return (columns[:, :, None] * columns[:, None, :]).reshape(len(frame), -1)
        return columns**2


def independent_root(term: Term, width: int, parameters: Array) -> Array:
    """The population's root, where each group has `width` independent coefficients."""
    assert isinstance(term.penalty, DiagonalPenalty)
    precision = np.exp(-2 * parameters) @ term.penalty.weights[:, :width]
    return np.eye(width) / np.sqrt(precision)[..., None]


def _grouped(
    label: str, groups: tuple[str, ...], effects: Sequence[Term], by: By | None, frame: Table
) -> tuple[Grouped, Array, Array]:
    """The term without its penalty, its shared columns, and the root mean square of each."""
    grouping = Grouping.observe(groups, frame)
    if groups and len(grouping.members) < 2:
        raise DataError(f"{label} has a single group, '{grouping.names[0]}'. Remove the term.")
    term = Grouped(label, None, grouping, tuple(effects), by)
    limits.check_size(label, term.width, len(frame))
    if term.size > limits.GROUP_EFFECTS:
        raise ModelError(
            f"{label} has {term.size:,} effects, and the limit is {limits.GROUP_EFFECTS:,}. Use "
            "fewer groups, or fewer effects in each."
        )
    columns = term.columns(frame)
    if not columns.any(axis=0).all():
        raise DataError(f"{label} has an effect that is zero in every row. Remove it.")
    return term, columns, np.sqrt(np.mean(columns**2, axis=0))


def random_effect(spec: RandomSpec, frame: Table) -> Grouped:
    """lme4's (effects | group)."""
    products = [tuple(map(label_of, product)) for product in spec.products]
    effects = parametric_terms(products, spec.intercept, frame)
    factors = tuple(map(label_of, spec.group))
    term, columns, reach = _grouped(spec.label, factors, effects, None, frame)
    groups, names = len(term.grouping.members), term.effect_names
    ones, free = np.ones(len(names)), np.full(len(names), np.nan)
    if spec.rank:  # a joint model starts from independent effects, and then puts factors for them
        if spec.rank > len(names):
            raise FormulaError(
                f"{spec.label} has {len(names)} effects, so d cannot be {spec.rank}. Lower d."
            )
        weights, size = np.tile(reach**2, (1, groups)), np.ones(1)
        return replace(term, penalty=DiagonalPenalty((spec.label,), size, free[:1], size, weights))
    if len(names) == 1:
        warn_of_slopes_about_zero(spec.label, term.bounded, frame)
        weights = np.ones((1, groups))
        return replace(term, penalty=DiagonalPenalty((spec.label,), ones, free, reach, weights))
    limits.check_size(f"The correlations of {spec.label}", len(names) ** 3)
    pairs = [f"{spec.label} {a}, {b}" for row, b in enumerate(names) for a in names[:row]]
    sds = tuple(f"{spec.label} {name}" for name in names)
    shift, stuck = shift_to_origins(effects, frame)
    warn_of_slopes_about_zero(spec.label, stuck, frame)
    if shift is not None:
        unshifted, reach = reach, np.sqrt(np.mean((columns @ shift) ** 2, axis=0))
        warn_of_lost_digits(spec.label, names, unshifted / reach)
    penalty = CorrelatedPenalty(sds, ones, free, reach, groups, tuple(pairs), shift)
    return replace(term, penalty=penalty)


def split_groups(
    label: str, covariates: tuple[str, ...], frame: Table, required: bool
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The factors among the covariates, and the rest. Whole numbers serve if there is no factor."""
    groups = [name for name in covariates if isinstance(frame[name], Factor)]
    if not groups:
        columns = {name: c for name in covariates if isinstance(c := frame[name], Numeric)}
        groups = [name for name, c in columns.items() if not (c.values % 1).any()]
        if len(groups) > 1 or (required and not groups):
            raise FormulaError(
                f"{label}: it is unclear which of {listing(covariates)} is the group. Mark it, as "
                f"in factor({(groups or covariates)[-1]})."
            )
    return tuple(groups), tuple(name for name in covariates if name not in groups)


def simple_effect(label: str, covariates: tuple[str, ...], by: By | None, frame: Table) -> Grouped:
    """mgcv's s(g, bs="re") and s(g, x, bs="re")."""
    groups, slopes = split_groups(label, covariates, frame, required=False)
    effect = Parametric(label, None, tuple(Coding(name, ("",)) for name in slopes), np.arange(1))
    term, _, reach = _grouped(label, groups, [effect], by, frame)
    if groups:
        warn_of_slopes_about_zero(label, slopes, frame)
    units = np.array([1 / normalizer(np.eye(1), effect.block(frame))])
    weights = np.ones((1, term.size))
    return replace(
        term, penalty=DiagonalPenalty((label,), units, np.full(1, np.nan), reach, weights)
    )


def factor_smooth(
    label: str, group: str, curve: BuiltMargin, by: By | None, frame: Table
) -> Grouped:
    """mgcv's s(x, g, bs="fs"): one penalty on wiggliness, and one on each null space function."""
    null, penalized = natural(curve, label, orthogonal=True)
    rank, transform = penalized.shape[1], np.hstack([penalized, null])
    effect = Smooth("curve", None, (curve.margin,), transform)
    term, columns, sizes = _grouped(label, (group,), [effect], by, frame)
    owner = np.maximum(np.arange(term.width) - rank + 1, 0)
    variances = np.bincount(owner, sizes**2)
    weights = (owner == np.arange(len(variances))[:, None]) * variances[:, None]
    names = tuple(
        f"{label}{place + 1}" if null.shape[1] else label for place in range(len(weights))
    )
    units = variances / normalizer(np.eye(1), columns)
    weights = np.tile(weights, len(term.grouping.members))
    penalty = DiagonalPenalty(
        names, units, np.full(len(names), np.nan), np.ones(len(names)), weights
    )
    return replace(term, penalty=penalty)
