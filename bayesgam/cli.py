"""The command line: `bayesgam fit` and `bayesgam predict`."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

import bayesgam as bg
from bayesgam.assembly.build import model_nodes, read_formulas
from bayesgam.errors import listing, warn
from bayesgam.families import read_family
from bayesgam.fits.pooled_joint import JointPooled
from bayesgam.formula.syntax import names_in
from bayesgam.tables.paths import replacing
from bayesgam.tables.reader import parse_file
from bayesgam.tables.table import Source

_READING = ("encoding", "decimal", "missing", "dayfirst", "sheet")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesgam: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bayesgam", description="Bayesian generalized additive models.")
    parser.add_argument("--version", action="version", version=bg.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser("fit", help="fit a model, print its summary and write its plots")
    fit.add_argument("data", help="a CSV, TSV, xlsx or Parquet file")
    fit.add_argument(
        "formula", nargs="+", help='such as "y ~ s(x)"; later ones model other parameters'
    )
    fit.add_argument(
        "--family", default="gaussian", help="such as binomial or poisson (default: gaussian)"
    )
    fit.add_argument("--link", help="if not the family's default")
    fit.add_argument("--weights", metavar="COLUMN", help="prior weights, or a binomial's trials")
    fit.add_argument(
        "--method", type=str.lower, choices=("nuts", "reml", "ml", "gcv"), default="nuts"
    )
    fit.add_argument("--seed", type=int, metavar="N", help="makes NUTS reproducible")
    fit.add_argument(
        "--out",
        type=Path,
        default=Path("bayesgam-output"),
        metavar="DIR",
        help="for the plots, report.html and fit.nc (default: bayesgam-output)",
    )
    predict = commands.add_parser("predict", help="print predictions from a saved fit, as CSV")
    predict.add_argument("fit", help="a file such as DIR/fit.nc")
    predict.add_argument("data", help="a table of new rows")
    predict.add_argument("--response", metavar="NAME", help="of a joint model, or a cause")
    predict.add_argument("--scale", choices=("response", "link"), default="response")
    predict.add_argument("--interval", choices=("credible", "prediction"), default="credible")
    predict.add_argument("--prob", type=float, default=0.95)
    predict.add_argument(
        "--exclude", action="append", metavar="TERM", help="leave out a term; may be repeated"
    )
    predict.add_argument("--new-groups", choices=("error", "sample", "zero"), default="error")
    predict.add_argument(
        "--forecast", action="store_true", help="condition on the residuals of ar1() errors"
    )
    for command in (fit, predict):
        reading = command.add_argument_group("reading the table, where it is ambiguous")
        reading.add_argument("--encoding", help="such as cp1250")
        reading.add_argument(
            "--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma"
        )
        reading.add_argument(
            "--missing",
            action="append",
            metavar="TEXT",
            help='a spelling of missing, in place of the usual ones; "" for none',
        )
        reading.add_argument(
            "--dayfirst", action=argparse.BooleanOptionalAction, help="for dates such as 01/02/2024"
        )
        reading.add_argument("--sheet", help="of a workbook")
    return parser


def _table(
    arguments: argparse.Namespace, expected: Sequence[str], optional: Sequence[str] = ()
) -> tuple[pd.DataFrame, Source]:
    options = {name: getattr(arguments, name) for name in _READING}
    frame, doubts = parse_file(arguments.data, expected=expected, optional=optional, **options)
    return frame, Source(frame, expected, doubts)


def _fit(arguments: argparse.Namespace) -> None:
    os.environ["MPLBACKEND"] = "Agg"
    if arguments.seed is not None and arguments.method != "nuts":
        warn(f"Ignored --seed: it is for NUTS, and --method {arguments.method} needs none.")
    specs = read_formulas(arguments.formula)[1]
    family = read_family(arguments.family, arguments.link)
    nodes = model_nodes(specs[0].response, specs, arguments.weights, family)
    source = _table(arguments, [name for node in nodes for name in names_in(node)])[1]
    model = bg.GAM(
        arguments.formula, source, arguments.family, link=arguments.link, weights=arguments.weights
    )
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise bg.FileFormatError(
            f"Cannot make the folder '{arguments.out}': {error.strerror}. Choose another --out."
        ) from error
    fit = (
        model.sample(seed=arguments.seed)
        if arguments.method == "nuts"
        else model.fit(arguments.method)
    )
    fit.save(arguments.out / "fit.nc")
    print(fit.summary(), flush=True)
    from bayesgam.plots.report import render, write_report

    images = {title: render(draw) for title, draw in fit._figures().items()}
    names = _file_names(list(images))
    for title, image in images.items():
        with replacing(arguments.out / names[title]) as temporary:
            temporary.write_bytes(image)
    write_report(arguments.out / "report.html", fit.summary(), fit.check(), images)
    print(
        f"Wrote {', '.join(names.values())}, report.html and fit.nc to {arguments.out}",
        file=sys.stderr,
    )


def _file_names(titles: Sequence[str]) -> dict[str, str]:
    """A file for each figure, by its title's first word. Those of several causes are numbered."""
    words = [title.split()[0].lower() for title in titles]
    return {
        title: f"{word}-{words[: k + 1].count(word)}.png"
        if words.count(word) > 1
        else f"{word}.png"
        for k, (title, word) in enumerate(zip(titles, words, strict=True))
    }


def _chosen(fit: Any, response: str | None) -> Any:
    if not isinstance(fit, bg.JointMode | bg.JointPosterior | JointPooled):
        if response is not None:
            raise bg.ModelError("--response is for the fit of a joint model. Remove it.")
        return fit
    if response is None:
        raise bg.ModelError(f"Choose one of {listing(fit.responses)} with --response.")
    return fit[response]


def _predict(arguments: argparse.Namespace) -> None:
    fit = _chosen(bg.load(arguments.fit), arguments.response)
    fitted = fit._with_data._fitted  # of the first table, in a pooled fit
    structure = fitted.structure
    assert structure.response is not None
    response = structure.variables[structure.response.variable]
    frame, source = _table(arguments, list(fitted.table.columns), list(response.inputs))
    table = fit.predict(
        source,
        arguments.scale,
        arguments.prob,
        arguments.exclude,
        interval=arguments.interval,
        new_groups=arguments.new_groups,
        forecast=arguments.forecast,
    )
    names = (
        ["_".join(name) for name in table.columns]
        if table.columns.nlevels > 1
        else list(table.columns)
    )
    given = [f"{name}_given" if name in names else name for name in frame.columns]
    # As objects, so that long ids beside an empty entry do not become floats.
    entries = np.frompyfunc(_as_text, 1, 1)(frame.astype(object).to_numpy())
    whole = pd.concat([pd.DataFrame(entries, frame.index, dtype=object), table], axis=1)
    whole.to_csv(
        sys.stdout,
        index=False,
        header=[_as_text(name) for name in given + names],
        lineterminator="\n",
    )


def _as_text(value: Any) -> Any:
    """A value for a CSV file, with an apostrophe before text that a spreadsheet would run."""
    risky = isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@＝＋－＠") or value[:1] in ("\t", "\r")
    )
    return "'" + value if risky else value


def _for_shell(message: object) -> str:
    """A message in which advice about `read_table` names the flags that do the same."""
    text = re.sub(r"read_table\(path, ([^)]*)\)", r"\1", str(message))
    for python, flag in {
        "dayfirst=True": "--dayfirst",
        "dayfirst=False": "--no-dayfirst",
        "missing=[]": '--missing ""',
    }.items():
        text = text.replace(python, flag)
    return re.sub(rf"\b({'|'.join(_READING)})=", r"--\1 ", text).replace("[...]", "...")


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("default", bg.BayesGAMWarning)
        warnings.showwarning = lambda message, *_: print(
            f"bayesgam: warning: {_for_shell(message)}", file=sys.stderr
        )
        try:
            (_fit if arguments.command == "fit" else _predict)(arguments)
        except bg.BayesGAMError as error:
            print(f"bayesgam: error: {_for_shell(error)}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except OSError as error:  # such as a full disk behind standard output
            print(f"bayesgam: error: {error}", file=sys.stderr)
            return 2
    return 0
