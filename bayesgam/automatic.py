"""Write a model's formula from a table and the name of its response."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgam import progress
from bayesgam.assembly.entry import DEFAULT_FAMILY
from bayesgam.assembly.folds import held_out_rows
from bayesgam.errors import (
    FormulaError,
    ModelError,
    collected_warnings,
    listing,
    warn,
)
from bayesgam.families import read_family
from bayesgam.fitted.streams import check_seed
from bayesgam.formula.parser import parse
from bayesgam.formula.syntax import Name, is_call, names_in, spell
from bayesgam.model import GAM
from bayesgam.models.single import SingleModel
from bayesgam.observations.kinds import kind_of
from bayesgam.results.inference.summary import AFTER_SELECTION
from bayesgam.search.choice import choose_terms
from bayesgam.search.screening import Screened, screen
from bayesgam.state import Array
from bayesgam.tables.columns import Factor
from bayesgam.tables.containers import is_dask
from bayesgam.tables.names import read_names
from bayesgam.tables.table import Source
from bayesgam.threads import blas_threads

_MOST_SEARCHED_ROWS = 50_000
_MOST_NAMED = 100


def auto(
    response: str,
    data: Any,
    family: str | None = None,
    *,
    link: str | None = None,
    weights: Any = None,
    offset: str | None = None,
    exclude: str | Sequence[str] = (),
    interactions: int = 30,
    holdout: float | None = None,
    by: Any = None,
    seed: int = 0,
) -> GAM:
    """A model of one column on all the others, whose formula is found by a search.

    Numbers get smooths on a scale that suits them, categories get shrunken effects, and dates get a
    trend and seasons. Terms and pairs stay while they earn their place. A warning names the columns
    that are left out. The usual intervals are too narrow after a search, so there is a warning of
    that too, unless `holdout` is given.

    Args:
        response: the response's column, or the left side of a formula, such as "log(price)".
        data: a table, as for `GAM`. Every other column is a candidate.
        family: the name of the response's distribution. By default it is "binomial" for two
            categories or for 0 and 1, "categorical" for more categories, and else "gaussian".
        link: the name of the link, if it is not the family's default.
        weights: the prior weights, as for `GAM`.
        offset: what the formula's offset() is to hold, such as "log(exposure)".
        exclude: a column that must not be used, such as one that is known only after the response,
            or a list of them.
        interactions: the most pairs of columns that may get a term. 0 gives an additive model.
        holdout: the share of the rows that is kept from the search, such as 0.5. The model has
            those rows alone, so its intervals do hold.
        by: with `holdout`, the groups that are held out whole: a column's name, or a value for each
            row.
        seed: for the choice of the held-out rows, and of the 50,000 that are searched if there are
            more.

    Returns:
        An ordinary `GAM` with `missing="effect"`, ready to be fitted or sampled. Its `formula` can
        be edited and given to `GAM` with the same arguments.

    Example:
        >>> data = bg.datasets.load("quakes")[["stations", "mag", "depth"]]
        >>> model = bg.auto("stations", data, "negative_binomial", holdout=0.5)
        >>> formula, fit = model.formula, model.fit()
    """
    _check_arguments(interactions, holdout, by, seed)
    if is_dask(data):
        raise ModelError("auto needs the rows in memory. Pass data.sample(frac=...).compute().")
    source = data if isinstance(data, Source) else Source(data, _names(response, offset, weights))
    left = _expression("response", response, source)
    fixed = [] if offset is None else [f"offset({_expression('offset', offset, source)})"]
    family = _default_family(left, source) if family is None else family
    options = {"link": link, "weights": weights}

    with blas_threads(), progress.task("Searching for terms"), collected_warnings():
        _check_family(family, link)
        null = GAM(f"{left} ~ {' + '.join(['1', *fixed])}", source, family, **options)
        whole = null._single("auto")
        assembly, screened = whole.assembly, _screen_others(whole, source, left, exclude)

        held_out = np.zeros(assembly.rows, dtype=bool)
        if holdout is not None:
            held_out = held_out_rows(assembly, whole.origin, float(holdout), by, seed)
        searched = _at_most(~held_out, _MOST_SEARCHED_ROWS, seed)
        places = np.flatnonzero(assembly.has_weight)[searched]
        choice = choose_terms(
            whole.on_rows(searched), screened.columns, places, interactions, assembly.rows
        )

    formula = f"{left} ~ {' + '.join([*choice.terms, *fixed]) or '1'}"
    model = GAM(formula, source, family, missing="effect", **options)
    _warn_of_unused(screened.reasons, [n for n in screened.columns if n not in choice.columns])
    single = model._single("auto")
    if holdout is not None:
        return GAM._of(single.on_rows(held_out))
    warn(AFTER_SELECTION)
    structure = replace(single.assembly.structure, selected=True)
    return GAM._of(single.with_assembly(replace(single.assembly, structure=structure)))


def _check_arguments(interactions: Any, holdout: Any, by: Any, seed: Any) -> None:
    check_seed(seed)
    if not isinstance(interactions, numbers.Integral) or interactions is True or interactions < 0:
        raise ModelError(f"interactions is the most pairs, such as 0 or 10, not {interactions!r}.")
    if holdout is None and by is not None:
        warn("by has no effect without holdout.")
    if holdout is not None and not (isinstance(holdout, numbers.Real) and 0 < float(holdout) < 1):
        raise ModelError(f"holdout is a share of the rows, such as 0.5, not {holdout!r}.")


def _names(*arguments: Any) -> list[str]:
    """The columns that arguments may name, by which a file's row of headings is found."""
    return [
        argument for argument in arguments if isinstance(argument, str) and argument.isidentifier()
    ]


def _expression(argument: str, text: Any, source: Source) -> str:
    """A column's name or an expression, as it can stand in a formula."""
    if not isinstance(text, str):
        raise ModelError(f"{argument} must be a column's name, as text, not {type(text).__name__}.")
    if text in source:
        return spell(Name(source.heading(text)))
    if "~" in text:
        raise FormulaError(f"auto takes the {argument} alone, as in 'y'. Give a formula to GAM.")
    if not set(text) & set("(|/*`"):
        source.heading(text)  # which says that there is no such column
    node = parse(text)
    return spell(node.arguments[0] if is_call(node, "offset") else node)  # type: ignore[union-attr]


def _default_family(left: str, source: Source) -> str:
    node = parse(left)
    if not isinstance(node, Name):
        return DEFAULT_FAMILY
    column = source.table([node.name])[node.name]
    if isinstance(column, Factor):
        return "categorical" if len(column.observed().levels) > 2 else "binomial"
    is_binary = set(np.unique(column.values[~column.missing])) == {0, 1}
    return "binomial" if is_binary else DEFAULT_FAMILY


def _check_family(family: Any, link: str | None) -> None:
    found = read_family(family, link)
    if not (kind_of(found).is_one_number or found.categorical):
        raise ModelError(
            f"auto cannot search with the family {family}. Search with a simpler one, such as "
            "weibull for a Cox model, and give the formula to GAM."
        )


def _screen_others(null: SingleModel, source: Source, left: str, exclude: Any) -> Screened:
    """Screen the columns that the null model does not read, and that are not excluded."""
    assert null.origin is not None
    own = null.assembly.table.columns
    taken = [*filter(source.__contains__, own), *read_names("exclude", exclude)]
    headings = set(map(source.heading, taken))
    names = [name for name in source.as_given() if name not in headings]
    responses = {name: own[name] for name in names_in(parse(left)) if name in own}
    return screen(source, names, null.origin.rows, responses)


def _at_most(mask: Array, count: int, seed: int) -> Array:
    """A mask of a random `count` of the marked rows, or of all if they are no more."""
    kept = np.random.default_rng(seed).permutation(np.flatnonzero(mask))[:count]
    return np.isin(np.arange(len(mask)), kept)


def _warn_of_unused(reasons: dict[str, str], useless: list[str]) -> None:
    aside = listing((f"{name} ({reason})" for name, reason in reasons.items()), _MOST_NAMED)
    sentences = [f"Set aside {aside}."] * bool(reasons)
    sentences += [f"The search found no use for {listing(useless, _MOST_NAMED)}."] * bool(useless)
    if sentences:
        warn(f"{' '.join(sentences)} To use such a column, add it to the model's formula.")
