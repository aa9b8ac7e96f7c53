"""`bayesgam fit` and `bayesgam auto`: from a file to a saved fit, its plots and its report."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import bayesgam as bg
from bayesgam.assembly.build import model_nodes, read_formulas
from bayesgam.assembly.entry import DEFAULT_FAMILY
from bayesgam.cli.files import read_data
from bayesgam.cli.flags import SEARCH_FLAGS
from bayesgam.errors import warn
from bayesgam.families import read_family
from bayesgam.formula.syntax import names_in
from bayesgam.tables.paths import replacing

_MOST_PANELS = 24


def fit(arguments: argparse.Namespace) -> None:
    """Fit a formula, or one that a search finds for a response."""
    os.environ["MPLBACKEND"] = "Agg"
    is_search = arguments.command == "auto" or not any("~" in text for text in arguments.formula)
    method = arguments.method or ("reml" if is_search else "nuts")
    if arguments.seed is not None and method != "nuts" and not is_search:
        warn(f"Ignored --seed: it is for NUTS, and --method {method} needs none.")
    model = _searched_model(arguments) if is_search else _written_model(arguments)
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise bg.FileFormatError(
            f"Cannot make the folder '{arguments.out}': {error.strerror}. Choose another --out."
        ) from error
    result = model.sample(seed=arguments.seed) if method == "nuts" else model.fit(method)
    result.save(arguments.out / "fit.nc", data=not arguments.no_data)
    print(result.summary(), flush=True)
    written = _write_report(result, _figures(result, is_search), arguments.out)
    caveat = ". The plots and the report still show training rows" * arguments.no_data
    print(f"Wrote {', '.join(written)} and fit.nc to {arguments.out}{caveat}", file=sys.stderr)


def _written_model(arguments: argparse.Namespace) -> bg.GAM:
    for flag in SEARCH_FLAGS:
        if getattr(arguments, flag) is not None:
            mend = "Write offset(...) in the formula" if flag == "offset" else "Remove it"
            raise bg.ModelError(
                f"--{flag} is for the search, which a formula replaces. {mend}, or give the "
                "response alone."
            )
    name = DEFAULT_FAMILY if arguments.family is None else arguments.family
    specs = read_formulas(arguments.formula)[1]
    nodes = model_nodes(
        specs[0].response, specs, arguments.weights, read_family(name, arguments.link)
    )
    source = read_data(arguments, [column for node in nodes for column in names_in(node)])[1]
    options = {"link": arguments.link, "weights": arguments.weights}
    return bg.GAM(arguments.formula, source, name, missing=arguments.gaps or "drop", **options)


def _searched_model(arguments: argparse.Namespace) -> bg.GAM:
    response, *more = arguments.formula
    if more:
        raise bg.FormulaError(
            f"A search takes one response, and was given {len(more) + 1} words. Put a name with "
            'spaces in quotation marks, or write a formula such as "y ~ x".'
        )
    if arguments.gaps == "drop":
        raise bg.ModelError("A search keeps the rows with gaps. Remove --missing drop.")
    named = [response, arguments.weights, arguments.by, *(arguments.exclude or [])]
    source = read_data(arguments, [name for name in named if name])[1]
    given = {name: getattr(arguments, name) for name in (*SEARCH_FLAGS, "link", "weights", "seed")}
    options = {name: value for name, value in given.items() if value is not None}
    return bg.auto(response, source, arguments.family, **options)


def _figures(result: Any, is_search: bool) -> dict[str, Callable[[], Any]]:
    """The report's figures. After a search the terms are ranked, and only the first are drawn."""
    figures: dict[str, Callable[[], Any]] = result._figures()
    if not (is_search and result.terms):
        return figures
    ranking = result.importance()
    if len(ranking) > _MOST_PANELS:
        first = list(ranking.index[:_MOST_PANELS])
        del figures["Effects"]
        title = f"Effects of the {len(first)} most important of {len(ranking)} terms"
        figures = {title: lambda: result.plot(first)} | figures
    return {"Importance": lambda: bg.plot(ranking)} | figures


def _write_report(result: Any, figures: dict[str, Callable[[], Any]], folder: Path) -> list[str]:
    """Write each figure and the report, and return the names of the files."""
    from bayesgam.plots.report import render, write_report

    images = {title: render(draw) for title, draw in figures.items()}
    names = _file_names(list(images))
    for title, image in images.items():
        with replacing(folder / names[title]) as temporary:
            temporary.write_bytes(image)
    write_report(folder / "report.html", result.summary(), result.check(), images)
    return [*names.values(), "report.html"]


def _file_names(titles: Sequence[str]) -> dict[str, str]:
    """A file for each figure, by its title's first word. Those of several causes are numbered."""
    words = [title.split()[0].lower() for title in titles]
    return {
        title: f"{word}-{words[: k + 1].count(word)}.png"
        if words.count(word) > 1
        else f"{word}.png"
        for k, (title, word) in enumerate(zip(titles, words, strict=True))
    }
