"""Warn of options, knots and objects that a model is given, but that none of its terms reads."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayesgam.bases import GROUPED, is_wavelet, soap_film
from bayesgam.errors import BayesGAMError, listing, suggest, warn
from bayesgam.expressions.constants import as_list
from bayesgam.formula.specs import FormulaSpec
from bayesgam.tables.columns import as_levels, to_column
from bayesgam.tables.table import Source, Table
from bayesgam.terms.grouped import split_groups
from bayesgam.terms.grouping import count_groups
from bayesgam.terms.plans import MarginPlan, SmoothPlan, plan_smooths

_RADIAL = ("max.knots", "seed", "centres")
# The keys of xt that each built-in basis reads. A user's basis may read anything.
_EXTRAS = {
    **dict.fromkeys(("tp", "ts", "ds", "sos"), _RADIAL),
    "gp": (*_RADIAL, "range"),
    **dict.fromkeys(("cr", "cs", "cc", "ps", "cp", "bs", "tent"), ()),
    "re": ("S", "rank"),
    "ad": ("bs",),
    "mrf": ("nb", "penalty", "polys"),
}
_SECOND_ORDER = ("cr", "cs", "cc", "tent")  # whose penalty is what m=2 asks for
_ORDERS = {"ds": 2, "ps": 2, "cp": 2, "sos": 1, "mrf": 0, "re": 0}  # entries of m


def warn_of_unused(
    specs: Sequence[FormulaSpec],
    frame: Table,
    knots: Mapping[str, Any],
    context: Mapping[str, Any],
    select: bool,
) -> None:
    """Warn of `knots`, `select` and any smooth's options that have no effect."""
    plans = [plan for spec in specs for plan in plan_smooths(spec.smooths, frame, context)]
    for plan in plans:
        for option, reason in _unused_options(plan, knots):
            warn(f"{plan.label}: {option} has no effect, since {reason}. Remove it.")
        if select and plan.shaped:
            warn(f"select has no effect on {plan.label}, since it has a shape.")
        elif select and all(plan.options.flags("fx", len(plan.split()))):
            warn(f"select has no effect on {plan.label}, since fx=TRUE leaves it no penalty.")
        elif select and plan.latent and (plan.basis == "rw2" or all(p.latent for p in plans)):
            warn(f"select has no effect on {plan.label}, since a latent process has its own prior.")
    if select and not plans:
        warn("select has no effect, since the model has no smooth.")
    knotted = [name for plan in plans for name in _knotted_covariates(plan)]
    for name in knots:
        if name in knotted:
            continue
        if any(name in plan.covariates for plan in plans):
            warn(f"knots names '{name}', whose basis takes no knots, so they have no effect.")
        else:
            hint = f" {suggest(name, dict.fromkeys(knotted))}" if knotted else ""
            warn(
                f"knots names '{name}', which is no smooth's covariate, so they have no "
                f"effect.{hint}"
            )


def warn_of_hidden_context(
    names: Iterable[str], source: Source, context: Mapping[str, Any]
) -> None:
    """A column of the data is used in place of an object of the same name, which may differ."""
    for name in dict.fromkeys(names):
        hidden = name in context and source.has_exactly(name)
        if hidden and not _is_column(name, context[name], source):
            warn(
                f"context['{name}'] has no effect on the variable {name}, since the data have a "
                "column of that name. Rename one of them."
            )


def _is_column(name: str, value: Any, source: Source) -> bool:
    try:
        given = np.asarray(to_column(name, value).display())
    except BayesGAMError:
        return False
    column = source.table([name])[name]
    in_data = np.asarray(column.display())
    return given.shape == in_data.shape and np.array_equal(
        given[~column.missing], in_data[~column.missing]
    )


def _margins(plan: SmoothPlan) -> list[MarginPlan]:
    if plan.basis == "re":
        return []
    return [plan.curve_per_level()[1]] if plan.basis in GROUPED else plan.margins()


def _knotted_covariates(plan: SmoothPlan) -> Iterator[str]:
    for margin in _margins(plan):
        names = margin.options.covariates
        if (film := soap_film(margin.basis)) and not film.has_interior:
            continue
        if plan.latent and margin.basis != "spde":
            continue
        if margin.basis not in ("re", "mrf") and not (margin.basis == "ad" and names[1:]):
            yield from names


def _unused_options(plan: SmoothPlan, knots: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each option that has no effect, and why."""
    options, leader = plan.options, plan.linked[0]
    alone = len(plan.linked) == len(plan.multipliers) == 1 and plan.basis != "sz"
    if plan.id is not None and alone:
        yield "id", "no other smooth of this formula has that id"
    if max(options.numbers("sp"), default=0) > 0 and all(options.flags("fx", len(plan.split()))):
        yield "sp", "fx=TRUE leaves no penalty"
    if leader is not plan:
        shared = ["sp"] if plan.basis in GROUPED else ["sp", "k", "bs", "m", "xt", "period"]
        for name in shared:
            if name in options and not _is_same_option(name, plan, leader):
                yield name, f"the smooths of one id take it from the first, {leader.label}"
        if plan.basis not in GROUPED:
            return
    if plan.latent:  # its builder warns of the rest
        return
    if plan.basis == "re":
        if "m" in options:
            yield "m", 'bs="re" has no order'
        sized = "k" in options and options.numbers("k") != (-1,)
        if sized and (plan.pooled or options.numbers("k") != (_group_count(plan),)):
            yield "k", 'bs="re" has one coefficient per group'
        for key in options.extras()[0] if "S" in options.extras()[0] else ():
            if key not in _EXTRAS["re"]:
                yield f"{key} in xt", 'bs="re" does not read it'
        return
    yield from _unused_by_margins(plan, _margins(plan), knots)


def _group_count(plan: SmoothPlan) -> int:
    factors = split_groups(plan.label, plan.covariates, plan.frame, required=False)[0]
    return count_groups(factors, plan.frame)


def _is_same_option(name: str, plan: SmoothPlan, leader: SmoothPlan) -> bool:
    """Whether a smooth asks for what it gets anyway from the first of its id."""
    if name == "bs":
        asked = plan.options.texts("bs", len(plan.split()), "tp")
        return asked == [margin.basis for margin in _margins(leader)]
    return repr(plan.options.values[name]) == repr(leader.options.values.get(name))


def _unused_by_margins(
    plan: SmoothPlan, margins: list[MarginPlan], knots: Mapping[str, Any]
) -> Iterator[tuple[str, str]]:
    options = plan.options

    def unread(name: str, flags: list[bool]) -> list[MarginPlan]:
        """The flagged margins. A value that they all share needs only one to read it."""
        shared = len(as_list(options.values.get(name))) == 1
        if name not in options or (shared and not all(flags)):
            return []
        return [margin for margin, flag in zip(margins, flags, strict=True) if flag]

    for margin in unread("m", [not _reads_order(margin) for margin in margins]):
        values = listing(f"{value:g}" for value in margin.options.m)
        if margin.options.m[1:]:
            yield f"the end of m=c({values})", f'bs="{margin.basis}" does not read all of it'
        else:
            yield f"m={values}", f'bs="{margin.basis}" does not read it'
    for margin in unread("k", [_ignores_k(margin, plan.frame) for margin in margins]):
        yield f"k={margin.options.k}", 'bs="re" has one coefficient per group'
    if "period" in options and all(np.isnan(margin.period) for margin in margins):
        yield "period", 'no margin has bs="cc" or bs="cp"'
    if plan.kind != "s":
        asked = options.texts("bs", len(margins), "cr")
        replaced = [margin.basis != name for margin, name in zip(margins, asked, strict=True)]
        for margin in unread("bs", replaced):
            yield f"the bs of {listing(margin.options.covariates)}", 'that margin needs bs="tp"'
    keys = [key for margin in margins for key in margin.options.xt]
    read = {key for margin in margins for key in _extras_read(margin, knots)}
    read |= {"bs"} if plan.basis in GROUPED else set()
    for key in dict.fromkeys(keys):
        if key not in read:
            bases = listing(dict.fromkeys(f'bs="{margin.basis}"' for margin in margins))
            yield f"{key} in xt", f"{bases} does not read it here"


def _ignores_k(margin: MarginPlan, frame: Table) -> bool:
    if margin.basis != "re" or margin.options.k is None:
        return False
    return margin.options.k != len(as_levels(frame[margin.options.covariates[0]]).levels)


def _reads_order(margin: MarginPlan) -> bool:
    """Whether the basis reads every entry of m, or has that order anyway."""
    name, m = margin.basis, margin.options.m
    given = [place for place, value in enumerate(m) if not np.isnan(value)]
    if name in _SECOND_ORDER:
        return all(m[place] == 2 for place in given)
    if name in ("tp", "ts"):
        count = 2 if margin.options.order(1, 1) == 0 else 1
    elif name == "gp":
        count = 3 if abs(margin.options.order(0, 3)) == 2 or margin.options.order(2, 1) == 1 else 2
    elif name == "ad":
        count = len(margin.options.covariates)
    else:
        count = 0 if soap_film(name) or is_wavelet(name) else _ORDERS.get(name, len(m))
    return all(place < count for place in given)


def _extras_read(margin: MarginPlan, knots: Mapping[str, Any]) -> set[str]:
    given, names = set(margin.options.xt), margin.options.covariates
    if soap_film(margin.basis):
        return given & {"bnd", "nmax"}
    if is_wavelet(margin.basis):
        return given & {"wavelet"}
    read = given & set(_EXTRAS.get(margin.basis, given))
    if "max.knots" in _EXTRAS.get(margin.basis, ()) and all(name in knots for name in names):
        return read - set(_RADIAL)  # they choose the knots where none are given
    if (margin.basis == "ad" and names[1:]) or (margin.basis == "re" and "S" not in given):
        return set()
    if margin.basis == "mrf" and "penalty" in given:
        # Beside a bare matrix, nb still names the regions.
        named = {key for key, value in margin.options.xt.items() if hasattr(value, "keys")}
        return read if "nb" in named and "penalty" not in named else read - {"nb"}
    return read
